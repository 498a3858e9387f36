# @package _global_
# The shipped parabolic-state.
defaults:
  - override /model: adaptive

out: runs/${pde.kind}-state
data: {train: 10240, validation: 256, test: 1000, outside: 128}
trainer: {target: state, effort: 14.0, validations: 14}
