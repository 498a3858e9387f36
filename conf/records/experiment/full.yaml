# @package _global_
out: runs/${plant_name}-full
data: {train: 60000}
trainer: {effort: 5.0}
evaluation: {rollout_plants: 1000, truth_plants: 256}
