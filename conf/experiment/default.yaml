# @package _global_
# The groups as they stand: a few minutes on 2 cores.
