# @package _global_
# Every stage at a size that only shows that it runs.
out: runs/${pde.kind}-smoke
data: {train: 64, validation: 8, test: 8, outside: 4, windows: 8, shard_plants: 32}
trainer: {effort: 0.02, validations: 2}
evaluation: {rollout_plants: 2, rollout_horizons: 20, baseline_plants: 1, baseline_horizons: 4, grid_plants: 1, truth_plants: 2}
