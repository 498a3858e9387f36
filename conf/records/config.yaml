defaults:
  - data: default
  - model: all
  - optimizer: soap
  - trainer: default
  - logger: local
  - _self_
  - experiment: default
  - override hydra/job_logging: none

plant: ???  # a plant file with `conditions`, or a benchmark's name
plant_name: plant  # the file's stem
out: runs/${plant_name}
seed: 0  # of the initial weights and the data order; data.seed draws the plants

trainer:
  target: state
  memory_mb: 500.0

evaluation:
  truth_plants: 24  # on which the filters run too
  rollout_plants: 16
  rollout_horizons: 200
  particles: 0
  seed: 0

hydra:
  searchpath: [pkg://neural_mhe.conf]
  output_subdir: null
  job:
    name: neural-mhe
    chdir: false
  run:
    dir: .
  sweep:
    dir: ${out}
    subdir: ${hydra.job.num}
