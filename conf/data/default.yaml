points: 65
samples: 101
# Plants in each split.
train: 3000
validation: 128
test: 256
outside: 64
windows: 32  # a plant
noise: 1.0  # the heaviest noise on Y, as a share of its RMS
inputs: smooth  # or held between samples, as a digital controller's are
shard_plants: 64
seed: 0

# These three do not change the data.
dir: null  # OUT/data
workers: null  # all cores
scheduler: null  # a Dask scheduler's address
