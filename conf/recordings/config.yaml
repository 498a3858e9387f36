defaults:
  - model: local
  - optimizer: soap
  - trainer: default
  - logger: local
  - _self_
  - experiment: default
  - override hydra/job_logging: none

plant: ???  # a plant file with `recordings`
plant_name: plant  # the file's stem
out: runs/${plant_name}
seed: 0  # of the initial weights and the data order

data:
  points: null  # as the recorded positions need
  seed: 0  # of the recordings' `noise`
  dir: null  # OUT/data
  workers: null  # at most so many; one process reads the recordings

trainer:
  target: state
  memory_mb: 200.0

evaluation:
  lost: null  # every third sensor
  rival_samples: 40000
  seed: 0

hydra:
  searchpath: [pkg://neural_mhe.conf.records, pkg://neural_mhe.conf]
  output_subdir: null
  job:
    name: neural-mhe
    chdir: false
  run:
    dir: .
  sweep:
    dir: ${out}
    subdir: ${hydra.job.num}
