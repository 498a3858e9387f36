# @package _global_
# The shipped hyperbolic-flex.
defaults:
  - override /model: flex
  - override /pde: hyperbolic

out: runs/hyperbolic-flex
data: {train: 3072, validation: 128, test: 256, outside: 64, windows: 8}
trainer: {effort: 2.0}
