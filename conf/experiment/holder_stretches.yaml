# @package _global_
# As `holder`, at tolerances that whole runs cannot reach: 1000 steps from near each one.
# No run is meant to converge.
defaults:
  - override /oracle: holder
  - override /method: paper
study: holder
oracle:
  p: ${order}
  near_tol: ${tol}
max_iter: 1000
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      order: 2,3
      oracle.nu: 0.25,0.5,1.0
      approximator: forward_fd,exact
      tol: 1e-6,3e-7,1e-7,3e-8,1e-8
