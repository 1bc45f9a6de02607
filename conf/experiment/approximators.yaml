# @package _global_
# The four tensors under the paper's rule, each with its true error along the run.
defaults:
  - override /method: paper
study: approximators
tensor_error: true
tol: 1e-5
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      oracle: rosenbrock,log_sum_exp,logistic
      order: 2,3
      approximator: forward_fd,symmetrized_fd,quasi_tensor,exact
