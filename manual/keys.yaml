# What each key means. manual/pages.py takes the keys themselves from the code, and refuses a list that differs.
plant:
  kind: "`parabolic`, `hyperbolic`, `coupled` or `recorded`; in Python, the class"
  length: L. By default 1, or that of the `layers`.
  conductivity: k; by default 1
  capacity: c; by default 1
  diffusivity: in place of those two; then k = D and c = 1
  enthalpy: H(u), in place of `capacity`; then c = ∂H/∂u
  layers: a list of [layers](#a-layer), from x = 0 on, in place of the five keys above
  geometry: "`slab` (the default), `cylinder` or `sphere`, for m = 0, 1 or 2. A centre takes no `left`."
  inner_radius: r = `inner_radius` + x; by default 0
  source: what is added at each place; per volume, if there is a capacity
  velocity: v; by default 0
  reaction: λ; by default 0
  ambient: the signal from which the reaction counts u; by default 0
  left: "[the end](#an-end) at x = 0; by default `{value: 0}`"
  right: "[the end](#an-end) at x = L; by default `{value: U}`. A hyperbolic plant takes only a `value`."
  g: g(x), the gain on u(0); by default 0
  f: f(x, y), the kernel of the integral; by default 0
  speed: v, towards x = 0; by default 1
  fields: "[the fields](#a-field), by name; at most 8. A recorded plant lists only their names."
  lumps: "[the lumps](#a-lump), by name; at most 16. Likewise."
  measurements: by column, [what it reads](#a-measurement). By default Y, or none if the plant names an end.
  outputs: by name, [a formula to estimate](../outputs.md), such as `mean(u)`
  parameters: names for numbers, which may stand wherever a number or a formula does. `fit` adjusts them.
  inputs: 'the columns that formulas may use: `[current]`, or `{I: "Current (A)"}`'
  define: names for formulas, and for tables that are called like functions
  start: >-
    the state at the first sample: a number, a formula or a table; or `readings`, straight lines through the first
    readings of the ends and the measurements. By default it is unknown.
  bounds: "`[low, high]`, physical limits that estimates keep to; `.inf` for none"
  unknown: the parameters to [estimate with the state](../unknowns.md), as a list, or with their levels
  conditions: "[what the plant will meet](#conditions), for `simulate` and for learning"
  taught: its [virtual sensors](../service.md#virtual-sensors), as `teach` writes them
  recordings: "[runs in which its true state is known](#recordings), to learn from"
  periodic: "`true` for a ring"
A field:
  flux: F, a flux that is conserved; by default 0. In a field, k is 0 by default too.
An end:
  value: u is this signal
  gradient: u_x is this signal
  flux: "this signal flows into the body; `{flux: 0}` is insulated"
  exchange: h, where h (`ambient` − u) flows in. A `flux` may come on top.
  ambient: the signal that an `exchange` is with
A layer:
  thickness: of the layer
  conductivity: its k
  capacity: its c
  diffusivity: in place of those two
  enthalpy: its H(u), in place of `capacity`
  source: what is added within it, beside the plant's own `source`
A measurement:
  value: the position at which it reads u
  gradient: the position at which it reads u_x
  flux: the position at which it reads −k u_x, which is positive towards larger x
  reads: a formula of the fields, lumps, parameters and inputs; the only form that a coupled plant takes
  at: the position for `reads`
  offset: a number or a formula that is added to the reading, such as an unknown
A lump:
  capacity: c, in c du/dt = source; by default 1
  source: a formula, in which `air(1.2)` is a field at a position
  start: its value at the first sample
  bounds: "`[low, high]`"
Conditions:
  step: the time between samples, as a number or a duration such as `15min`; required
  horizon: the time of a window, which is 1 to 1,000 whole steps; by default 25
  noise: the standard deviation of a reading, as a number or by measurement; required if there is a measurement
  disturbance: q, as for [`OptimalMHE`](../estimators.md#the-optimal-mhe), or by field and lump; by default 0
  correlation: the disturbance's extent; by default a fifth of the length
  missing: the share of the readings that is lost, singly and in runs; at most 0.9
  parameters: ranges, from which each plant draws its own values. An unknown needs one too.
  inputs: for every input, [its range and its periods](#an-input-of-the-conditions)
  start: the range of the first profiles; for a coupled plant, a range by field and lump. By default it starts at rest.
  jumps: >-
    by unknown, the mean time between its jumps, each to a new value of its range. Its level, which may be 0, walks it
    in between.
  spikes: "[readings with far more noise](#spikes)"
  held: true if the inputs stand still between samples, as a digital controller's do
  stuck: the share of the readings that repeats the one before, in runs of 2 to 12; at most 0.9
An input of the conditions:
  range: "`[low, high]`; required"
  period: the shortest that matters; by default the horizon
  longest: the period of its slowest swing; by default 8 times the shortest
Spikes:
  share: of the readings; at most 0.9
  size: the standard deviation of their further noise, as a number or by measurement
Recordings:
  train: a list of paths, which may hold wildcards, or of `{file, from, to}`; required. [Recordings](../recordings.md) has the files' arrays.
  test: likewise; required
  validation: likewise; by default the last sixth of each training recording
  noise: the standard deviation that is added to readings which are taken from the state, as a number or by measurement; by default 0
  state: "of a log: its columns that hold the true state, each with its position or `{reads, at}`"
  time: "of a log: its column of times. This key and those below are [a log's flags](../logs.md), and an entry may have its own."
  step: in place of `time`
  time_scale: the plant's units of time in one of the log's
  zone: of its local times
  date_order: "`dmy`, `mdy` or `ymd`"
  decimal: its decimal mark
  missing: the numbers that stand for no reading
  sheet: of a spreadsheet
  long: the columns of names and of values in a long table
  blank: by column, what an empty cell means; a number, or `last`
  transpose: true for a table with a row for each sensor
config:
  out: the folder of the run; by default `runs/` and the PDE or the plant
  seed: of the initial weights and the order of the data
  plant: a plant file with `conditions` or `recordings`, or a benchmark's name. Without it, the plants are the paper's.
  plant_name: the file's stem, which names the default `out`
  pde.kind: "`parabolic` or `hyperbolic`; choose it with `pde=`"
  pde.horizon: T, in scaled time
  pde.decay: the parabolic observer's extra decay rate, in scaled time
  pde.bound: on the size of a training plant's coefficients
  pde.outside_bound: the same for the plants outside the family
  family._target_: the family's class. `outside.` has the same keys, for the plants outside it.
  family.kind: the PDE of its plants
  family.bound: no coefficient's size passes it
  family.least: no coefficient's peak is below this share of the bound
  family.detail: one over the width of the narrowest bump
  family.amplitude: the range of A in A cos(γ acos x)
  family.gamma: the range of γ there
  data.train: the plants to train on
  data.validation: the plants that choose the checkpoint, and tune the baselines
  data.test: the plants that the report scores
  data.outside: the test plants beyond the family
  data.windows: of each plant; with `plant=`, the horizons in its one record
  data.points: of a stored profile; with recordings, of the models' grid
  data.samples: of a window of the paper's plants
  data.nodes: with `plant=`, the grid of a nonlinear plant's simulations. Raise it and `points` for fine detail.
  data.inputs: "`smooth`, or `held` for [a digital controller's](../control.md) U. A plant file says it in `conditions.held`."
  data.noise: the largest noise on the paper's Y, over its RMS
  data.shard_plants: the plants in one file
  data.seed: of the plants and their signals; with recordings, of their `noise`
  data.dir: the dataset's folder; by default `data` in `out`
  data.workers: the processes that make the data; by default one for each core. One reads the recordings.
  data.scheduler: the address of a Dask scheduler, to use instead
  model._target_: the model's class
  model.name: of its files
  model.width: of its hidden layers; the channels of an FNO or of `local`
  model.depth: its blocks or layers
  model.inner: the size within a gated block
  model.features: the principal components of the plant that it sees
  model.basis: the terms of a DeepONet's sum
  model.modes: an FNO's Fourier modes; green's trunk modes within its core; the modes of flex's POD
  model.resolution: the points on which Fourier layers work
  model.fields: an FNO's learned input fields
  model.outputs: the smooth profiles in green's core
  model.inputs: the likely windows in green's core
  model.details: green's trunk modes outside its core
  model.floor: the variance that green gives the least likely inputs, as a share of the mean
  model.context: the width of adaptive's second stream
  model.terms: the polynomials on which adaptive projects its signals; the passes through flex's series
  model.gates: the products in one pass of flex's series
  model.carried: the size of what flex's series carries from pass to pass
  model.unroll: with `plant=`, the windows of one training episode, each from the last one's estimate; for `local`, the samples through which a gradient flows
  model.memory: with `plant=`, the numbers that a window hands to the next, beside the start; for `local`, the channels that each point carries
  model.samples: with `plant=`, those of the model's window; by default those of the conditions' horizon
  model.skip: "`residual`'s linear map: `dense`, or `diagonal`, which keeps a share of each number of the start"
  model.reach: the points to each side that `local`'s first convolution reads
  model.dilations: of `local`'s gated convolutions
  model.regression: whether `local`'s first guess may be a ridge regression
  model.fit.passes: through the training recordings, after which fewer `steps` serve, down to 15% of them
  model.fit.steps: of its training, before `trainer.effort`
  model.fit.batch_size: the examples of one step
  model.fit.learning_rate: at its peak
  optimizer.name: "`soap` or `adam`; choose it with `optimizer=`"
  optimizer.learning_rate: in place of each model's own
  optimizer.beta1: the decay of the gradient's mean
  optimizer.beta2: the decay of its square's mean
  optimizer.weight_decay: as in AdamW
  optimizer.precondition_every: the steps between updates of SOAP's eigenbases
  trainer.effort: a factor on each model's steps
  trainer.steps: in place of each model's, whatever the effort
  trainer.batch_size: in place of each model's; processes under torchrun share it
  trainer.schedule: "how the learning rate falls: `linear`, `cosine` or `constant`"
  trainer.warmup: the share of the steps in which it rises
  trainer.validations: how often the validation plants are scored
  trainer.target: "`estimate`, the exact MHE's; or `state`, the truth, which a plant file's model always learns"
  trainer.memory_mb: of examples at a time; a larger dataset is read from its shards in turn
  trainer.device: "`cpu`, `cuda` or `mps`"
  trainer.threads: torch's; by default 1, or what a resumed run began with
  trainer.checkpoint_seconds: between checkpoints
  logger.wandb: "`disabled`, `offline` or `online`; choose it with `logger=`"
  logger.project: of Weights & Biases
  logger.entity: its user or team
  evaluation.truth_plants: the test plants that are scored against the true state, beside the filters
  evaluation.particles: with `plant=`, the size of a particle filter in the report; 0, for none, because it is slow
  evaluation.rollout_plants: the test plants on which each model is fed its own estimates
  evaluation.rollout_horizons: for how long
  evaluation.baseline_plants: the stable test plants on which the paper's baselines run; as many are unstable
  evaluation.baseline_horizons: for how long
  evaluation.grid_plants: the test plants that are tried on other grids
  evaluation.noise: on Y in the paper's noisy records, over its RMS
  evaluation.disturbance: q in the baselines' disturbed records
  evaluation.lost: with recordings, the sensors that are lost in a second test; by default every third
  evaluation.rival_samples: with recordings, the most training samples on which the rivals are fitted
  evaluation.seed: of the studies' records
  larger.depth: with `experiment=full`, the `depth` of `linear_fno`
  larger.parabolic_features: likewise its `features`, for that PDE
  larger.hyperbolic_features: the same for the other
  larger.learning_rate: likewise its `fit.learning_rate`
  larger.width: with `experiment=full` on recordings, the `width` of `local`
  larger.memory: likewise its `memory`
