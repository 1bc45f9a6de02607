# @package _global_
# fast with 4 workers, and with one for every probe (the largest problem has n = 100).
defaults:
  - override /oracle: cutest
  - override /problems: benchmark
oracle_order: 1
max_simplex_gradients: 1000
tol: 1e-5
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: fast
      workers: 4,101
