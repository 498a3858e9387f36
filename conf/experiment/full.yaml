# @package _global_
# The shipped green models.
out: runs/${pde.kind}-full
data: {train: 40000, validation: 512, test: 1000, outside: 256}
trainer: {effort: 20.0}
evaluation: {rollout_plants: 64, baseline_plants: 16, grid_plants: 32, truth_plants: 256}
# For linear_fno. In so long a run, its usual terms and features would be what limits its error.
larger: {depth: 8, parabolic_features: 28, hyperbolic_features: 104, learning_rate: 1.2e-2}
