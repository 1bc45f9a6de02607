# @package _global_
# Residuals and their Jacobian, without the problems' own bounds. Report with --tau 1e-10.
defaults:
  - override /oracle: cutest
  - override /problems: squares_held_out
bounds: [[null, null]]
max_calls: 500
tol: 0
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: least_squares,fast_squares
