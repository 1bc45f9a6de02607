# @package _global_
# fast against its peers, from gradients.
defaults:
  - override /oracle: cutest
  - override /problems: benchmark
oracle_order: 1
max_calls: 1000
tol: 1e-5
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: bfgs,l-bfgs-b,fides,fast
