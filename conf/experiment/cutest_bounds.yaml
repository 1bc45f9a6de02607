# @package _global_
# fast against its peers, from gradients and within bounds.
defaults:
  - override /oracle: cutest
  - override /problems: bounded_held_out
oracle_order: 1
max_calls: 1000
tol: 1e-5
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: l-bfgs-b,slsqp,fides,fast
