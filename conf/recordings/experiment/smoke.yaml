# @package _global_
# Every stage at a size that only shows that it runs.
out: runs/${plant_name}-smoke
trainer: {effort: 0.01, validations: 2}
evaluation: {rival_samples: 500}
