points: 33
nodes: 33  # of the simulations
# Plants in each split. Each has one record.
train: 5120
validation: 256
test: 1000
outside: 64
windows: 8  # horizons in a record
shard_plants: 256
seed: 0

# These three do not change the data.
dir: null  # OUT/data
workers: null  # all cores
scheduler: null  # a Dask scheduler's address
