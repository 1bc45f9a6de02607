# @package _global_
# Residuals alone, without the problems' own bounds. The report judges by f.
defaults:
  - override /oracle: cutest
  - override /problems: squares_held_out
bounds: [[null, null]]
oracle_order: 0
max_simplex_gradients: 100
tol: 0
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: least_squares,dfo-ls,fast_squares
