# @package _global_
# Calls against m, with the paper's sigma (null), which grows with m, and with ones that do not.
# The report chooses on the first half of the seeds, and judges on the rest.
defaults:
  - override /oracle: log_sum_exp
  - override /method: paper
study: sigma_growth
oracle:
  dataset: random
order: 2
tol: 1e-3
max_calls: 100000
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      adapter.sigma_factor: null,33,10,3,1
      adapter.block_length: 1,4,null,64
      oracle.n: 8,16
      oracle.seed: 0,1,2,3,4,5
