defaults:
  - _self_
  - family: smooth
  - family@outside: rough
  - data: default
  - model: all
  - pde: parabolic  # after model, whose defaults depend on it: Hydra resolves this list from the end
  - optimizer: soap
  - trainer: default
  - logger: local
  - experiment: default
  - override hydra/job_logging: none

out: runs/${pde.kind}
seed: 0  # of the initial weights and the data order; data.seed draws the plants

evaluation:
  rollout_plants: 16
  rollout_horizons: 200
  baseline_plants: 3  # and as many unstable ones
  baseline_horizons: 20
  grid_plants: 8
  noise: 0.1  # on Y in noisy records, as a share of its RMS
  seed: 0
  truth_plants: 32
  disturbance: 0.3

hydra:
  output_subdir: null
  job:
    name: neural-mhe
    chdir: false
  run:
    dir: .
  sweep:
    dir: ${out}
    subdir: ${hydra.job.num}
