# @package _global_
# The shipped parabolic-state.
defaults:
  - override /model: adaptive

out: runs/${pde.kind}-state
data: {train: 10240, validation: 256, test: 1000, outside: 128}
trainer: {target: state, effort: 10.0}
evaluation: {rollout_plants: 1000, noise: 0.3, baseline_plants: 1, truth_plants: 256}
