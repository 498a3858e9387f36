# @package _global_
# The shipped green models.
out: runs/${pde.kind}-full
data: {train: 40000, validation: 512, test: 1000, outside: 256}
trainer: {effort: 20.0}
evaluation: {rollout_plants: 64, baseline_plants: 16, grid_plants: 32, truth_plants: 256}
