# @package _global_
out: runs/${plant_name}-full
trainer: {effort: 3.0}
larger: {width: 40, memory: 32, learning_rate: 4.0e-3}  # so long a training diverges at the default rate
