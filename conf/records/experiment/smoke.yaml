# @package _global_
# Every stage at a size that only shows that it runs.
out: runs/${plant_name}-smoke
data: {train: 64, validation: 8, test: 8, outside: 4, windows: 4, shard_plants: 32}
trainer: {effort: 0.01, validations: 2}
evaluation: {rollout_plants: 2, rollout_horizons: 10, truth_plants: 2}
