# @package _global_
# fast against trust-exact, from Hessians.
defaults:
  - override /oracle: cutest
  - override /problems: unsized
max_calls: 300
tol: 1e-5
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      method: trust-exact,fast
