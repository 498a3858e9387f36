# @package _global_
out: runs/${plant_name}-full
trainer: {effort: 3.0}
larger: {width: 40, memory: 32}
