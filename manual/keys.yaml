# What each key means. manual/pages.py takes the keys themselves from the code, and refuses a list that differs.
plant:
  kind: "`parabolic`, `hyperbolic`, `coupled` or `recorded`; in Python, the class"
  length: the length L; by default 1, or the sum of the `layers`
  conductivity: k in [the equation](../plants.md); by default 1
  capacity: c; by default 1
  diffusivity: D, in place of `conductivity` and `capacity`; then k = D and c = 1
  enthalpy: H(u), in place of `capacity`; then c = ∂H/∂u
  layers: a list of [layers](#a-layer), from x = 0 on, in place of the five keys above
  geometry: "`slab` (the default), `cylinder` or `sphere`, for m = 0, 1 or 2. A centre takes no `left`."
  inner_radius: the radius at x = 0, so that r = `inner_radius` + x; by default 0
  source: the source term; with a `capacity`, it is a power per volume
  velocity: v; by default 0
  reaction: λ; by default 0
  ambient: a signal; the reaction acts on u − `ambient`. By default 0.
  left: "[the end](#an-end) at x = 0; by default `{value: 0}`"
  right: "[the end](#an-end) at x = L; by default `{value: U}`. A hyperbolic plant takes only a `value`."
  g: g(x), the gain on u(0); by default 0
  f: f(x, y), the kernel of the integral; by default 0
  speed: v, towards x = 0; by default 1
  fields: "[the fields](#a-field), by name; at most 8. A recorded plant lists only their names."
  lumps: "[the lumps](#a-lump), by name; at most 16. Likewise."
  measurements: for each sensor's column, [what it reads](#a-measurement). The default is the paper's sensor Y, or no sensor if you give `left` or `right`.
  outputs: names for [formulas of the state to report](../outputs.md), such as `mean(u)`
  parameters: names for numbers, which may stand wherever a number or a formula does. `fit` adjusts them.
  inputs: 'the columns that formulas may use: `[current]`, or `{I: "Current (A)"}`'
  define: names for formulas, and for tables that are called like functions
  start: >-
    The initial state, as a number, a formula or a table. `readings` means straight lines through the first
    values of the boundaries and the sensors. By default it is not known.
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
  ambient: the surroundings' value, for an `exchange`
A layer:
  thickness: its extent along x
  conductivity: its k
  capacity: its c
  diffusivity: its D, in place of `conductivity` and `capacity`
  enthalpy: its H(u), in place of `capacity`
  source: a source within it, which is added to the plant's own `source`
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
  horizon: the duration of a window. It must be 1 to 1,000 whole steps, and is 25 steps by default.
  noise: the standard deviation of a reading, as a number or by measurement; required if there is a measurement
  disturbance: the strength of the [process noise](../estimators.md#the-optimal-mhe), as a number or for each field and lump; by default 0
  correlation: the disturbance's correlation length; by default a fifth of the length
  missing: the share of the readings that is missing, singly and in runs; at most 0.9
  parameters: a range for each parameter that varies from one simulated plant to the next. An unknown needs one too.
  inputs: for every input, [its range and its periods](#an-input-of-the-conditions)
  start: the range of the initial states; for a coupled plant, a range for each field and lump. By default the plant starts at rest.
  jumps: >-
    For each unknown that jumps, the mean time between two jumps. Each jump is to a random value of its range. In
    between it drifts at its level, which may be 0.
  spikes: "[readings with far more noise](#spikes)"
  held: true if the inputs stand still between samples, as a digital controller's do
  stuck: the share of the readings that repeats the one before, in runs of 2 to 12; at most 0.9
An input of the conditions:
  range: "`[low, high]`; required"
  period: the period of its fastest swing; by default the horizon
  longest: the period of its slowest swing; by default 8 times the shortest
Spikes:
  share: the share of the readings that spike; at most 0.9
  size: the standard deviation of a spike, as a number or by measurement
Recordings:
  train: a list of paths, which may hold wildcards, or of `{file, from, to}`; required. [Recordings](../recordings.md) has the files' arrays.
  test: a list of the same form; required
  validation: a list of the same form; by default the last sixth of each training recording
  noise: the standard deviation that is added to readings which are taken from the state, as a number or by measurement; by default 0
  state: "of a log: its columns that hold the true state, each with its position or `{reads, at}`"
  time: "of a log: its column of times. This key and those below are [a log's flags](../logs.md), and an entry may have its own."
  step: the time between rows, for a log without times
  time_scale: the log's unit of time, in the plant's units
  zone: the time zone of its local times
  date_order: "`dmy`, `mdy` or `ymd`"
  decimal: its decimal mark
  missing: the numbers that stand for no reading
  sheet: the sheet of a workbook
  long: the columns of names and of values in a long table
  blank: by column, what an empty cell means; a number, or `last`
  transpose: true for a table with a row for each sensor
config:
  out: the folder of the run; by default `runs/` and the PDE or the plant
  seed: the random seed of the initial weights and the order of the data
  plant: a plant file with `conditions` or `recordings`, or a benchmark's name. Without it, the plants are the paper's.
  plant_name: the file's stem, which names the default `out`
  pde.kind: "`parabolic` or `hyperbolic`; choose it with `pde=`"
  pde.horizon: T, in scaled time
  pde.decay: the parabolic observer's extra decay rate, in scaled time
  pde.bound: the largest size of a training plant's scaled coefficients
  pde.outside_bound: the same for the plants outside the family
  family._target_: the family's class. `outside.` has the same keys, for the plants outside it.
  family.kind: the PDE of its plants
  family.bound: the largest size of a coefficient
  family.least: the smallest peak of a coefficient, as a share of the bound
  family.detail: one over the width of the narrowest bump
  family.amplitude: the range of A in A cos(γ acos x)
  family.gamma: the range of γ there
  data.train: the number of plants to train on
  data.validation: the number of plants that choose the checkpoint, and tune the baselines
  data.test: the number of plants that the report scores
  data.outside: the number of test plants beyond the family
  data.windows: the number of windows of each plant; with `plant=`, the length of its record, in horizons
  data.points: the number of points in a stored profile; with recordings, in the models' grid
  data.samples: the number of samples in a window of the paper's plants
  data.nodes: with `plant=`, the size of the grid of a nonlinear plant's simulations. Raise it and `points` for fine detail.
  data.inputs: "`smooth`, or `held` for [a digital controller's](../control.md) U. A plant file says it in `conditions.held`."
  data.noise: the largest noise on the paper's Y, over its RMS
  data.shard_plants: the number of plants in one file
  data.seed: the random seed of the plants and their signals; with recordings, of their `noise`
  data.dir: the dataset's folder; by default `data` in `out`
  data.workers: the number of processes that make the data; by default one for each core. Recordings are read by one.
  data.scheduler: the address of a Dask scheduler, to use instead
  model._target_: the model's class
  model.name: the name of its files
  model.width: the width of its hidden layers; or the number of channels of an FNO or of `local`
  model.depth: the number of its blocks or layers
  model.inner: the size within a gated block
  model.features: the number of principal components of the plant that it sees
  model.basis: the number of terms in a DeepONet's sum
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
  model.unroll: with `plant=`, the number of windows in a training rollout; for `local`, the number of samples through which a gradient flows
  model.memory: with `plant=`, the numbers that a window hands to the next, beside the start; for `local`, the channels that each point carries
  model.samples: with `plant=`, the number of samples in the model's window; by default as many as the conditions' horizon has
  model.skip: "`residual`'s linear map: `dense`, or `diagonal`, which keeps a share of each number of the start"
  model.reach: the points to each side that `local`'s first convolution reads
  model.dilations: the dilations of `local`'s gated convolutions
  model.regression: whether `local`'s first guess may be a ridge regression
  model.fit.passes: Training stops after this many passes through the recordings, but not before 15% of its `steps`.
  model.fit.steps: the number of its training steps, which `trainer.effort` multiplies
  model.fit.batch_size: the number of examples in one step
  model.fit.learning_rate: its peak learning rate
  optimizer.name: "`soap` or `adam`; choose it with `optimizer=`"
  optimizer.learning_rate: a peak learning rate that replaces each model's own
  optimizer.beta1: the decay of the gradient's mean
  optimizer.beta2: the decay of its square's mean
  optimizer.weight_decay: as in AdamW
  optimizer.precondition_every: the steps between updates of SOAP's eigenbases
  trainer.effort: a factor on each model's steps
  trainer.steps: a number of steps that replaces each model's own, whatever the effort
  trainer.batch_size: a batch size that replaces each model's own; processes under torchrun share it
  trainer.schedule: "how the learning rate falls: `linear`, `cosine` or `constant`"
  trainer.warmup: the share of the steps in which the learning rate rises
  trainer.validations: how many times in a training the validation plants are scored
  trainer.target: "`estimate`, the exact MHE's; or `state`, the truth, which a plant file's model always learns"
  trainer.memory_mb: the megabytes of examples that are held at a time; a larger dataset is read from its shards in turn
  trainer.device: "`cpu`, `cuda` or `mps`"
  trainer.threads: the number of torch's threads; by default 1, or what a resumed run began with
  trainer.checkpoint_seconds: the time between checkpoints
  logger.wandb: "`disabled`, `offline` or `online`; choose it with `logger=`"
  logger.project: the project in Weights & Biases
  logger.entity: its user or team
  evaluation.truth_plants: the number of test plants that are scored against the true state, beside the filters
  evaluation.particles: with `plant=`, the size of a particle filter in the report; 0, for none, because it is slow
  evaluation.rollout_plants: the number of test plants on which each model makes a rollout
  evaluation.rollout_horizons: the length of a rollout, in horizons
  evaluation.baseline_plants: the number of stable test plants on which the paper's baselines run, and also of unstable ones
  evaluation.baseline_horizons: the length of the baselines' records, in horizons
  evaluation.grid_plants: the number of test plants that are tried on other grids
  evaluation.noise: the noise on Y in the paper's noisy records, as a share of the RMS of Y
  evaluation.disturbance: the strength of the process noise in the baselines' disturbed records
  evaluation.lost: with recordings, the sensors that are lost in a second test; by default every third
  evaluation.rival_samples: with recordings, the most training samples on which the rivals are fitted
  evaluation.seed: the random seed of the report's records
  larger.depth: with `experiment=full`, the `depth` of `linear_fno`
  larger.parabolic_features: likewise its `features`, for that PDE
  larger.hyperbolic_features: the same for the other
  larger.learning_rate: likewise its `fit.learning_rate`; on recordings, that of `local`
  larger.width: with `experiment=full` on recordings, the `width` of `local`
  larger.memory: likewise its `memory`
