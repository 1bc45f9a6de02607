# @package _global_
# Calls against the tolerance, where the p-th derivative is only nu-Holder. `exact` has the same
# rule without the differences, so it shows what the paper's h costs.
defaults:
  - override /oracle: holder
  - override /method: paper
study: holder
oracle:
  p: ${order}
max_calls: 100000
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      order: 2,3
      oracle.nu: 0.25,0.5,1.0
      approximator: forward_fd,exact
      tol: 2e-4,1e-4,5e-5,2.5e-5
