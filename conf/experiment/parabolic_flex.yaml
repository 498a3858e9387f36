# @package _global_
# The shipped parabolic-flex.
defaults:
  - override /family: shifted
  - override /model: flex
  - override /pde: parabolic

out: runs/parabolic-flex
pde: {bound: 50.0, outside_bound: 60.0}
data: {train: 4096, validation: 256, test: 256, outside: 64, windows: 8}
trainer: {effort: 2.0}
