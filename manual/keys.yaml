# What each key means. manual/pages.py takes the keys themselves from the code, and refuses a list that differs.
plant:
  kind: "`parabolic`, `hyperbolic`, `coupled` or `recorded`; in Python, the class"
  length: the length L; by default 1, or the sum of the `layers`
  conductivity: k in [the equation](../plants.md); by default 1
  capacity: c; by default 1
  diffusivity: D, in place of `conductivity` and `capacity`; then k = D and c = 1
  enthalpy: H(u), in place of `capacity`; then c = ∂H/∂u
  layers: a list of [layers](#a-layer), from x = 0 on. It replaces `length`, `conductivity`, `capacity`, `diffusivity` and `enthalpy`.
  geometry: '`slab` (the default), `cylinder` or `sphere`. If a round body has no `inner_radius`, x = 0 is its centre, and it takes no `left`.'
  inner_radius: the radius at x = 0, so that r = `inner_radius` + x; by default 0
  source: the source term, in the unit of c u_t. For heat, with a `capacity`, that is a power per volume.
  velocity: v; by default 0
  reaction: λ; by default 0
  ambient: a signal; the reaction acts on u − `ambient`. By default 0.
  left: "[the end](#an-end) at x = 0; by default `{value: 0}`"
  right: "[the end](#an-end) at x = L; by default `{value: U}`. A hyperbolic plant takes only a `value`."
  g: g(x), the gain on u(0); by default 0
  f: f(x, y), the kernel of the integral; by default 0
  speed: v, towards x = 0; by default 1
  fields: "[the fields](#a-field), by name; at most 8. A recorded plant lists only their names."
  lumps: '[the lumps](#a-lump), by name; at most 16. A recorded plant lists only their names.'
  measurements: a mapping from each sensor's column in the log to [what it reads](#a-measurement). The default is the paper's sensor Y, or no sensor if you give `left` or `right`.
  outputs: names for [formulas of the state to report](../outputs.md), such as `mean(u)`
  parameters: names for numbers, which may stand wherever a number or a formula does. `fit` adjusts them.
  inputs: 'the columns that formulas may use: `[current]`, or `{I: "Current (A)"}`'
  define: 'names for formulas and for lookup tables. After `k: {T: [0, 100], values: [2.2, 1.9]}`, a formula may use `k(u)`.'
  start: The initial state, as a number, a formula or a table. `readings` interpolates linearly between the first values of the boundaries and the sensors. By default it is not known.
  bounds: "`[low, high]`, physical limits that estimates keep to; `.inf` for none"
  unknown: 'the parameters to [estimate with the state](../unknowns.md): `[q]`, or `{q: 500}` with the standard deviation of its change over one unit of time'
  conditions: '[its operating conditions](#conditions), for `simulate`, for the filters and for learning'
  taught: its [virtual sensors](../service.md#virtual-sensors), as `teach` writes them
  recordings: "[runs in which its true state is known](#recordings), to learn from"
  periodic: "`true` for a ring"
A field:
  flux: the convective flux F, whose divergence enters [the field's equation](../coupled.md); by default 0. In a field, k is 0 by default too.
An end:
  value: u is this signal
  gradient: u_x is this signal
  flux: "this signal flows into the body; `{flux: 0}` is insulated"
  exchange: the coefficient h of a Robin condition, in which h (`ambient` − u) flows in. A `flux` may be added to that.
  ambient: the surroundings' value, for an `exchange`
A layer:
  thickness: its extent along x
  conductivity: its k
  capacity: its c
  diffusivity: its D, in place of `conductivity` and `capacity`
  enthalpy: its H(u), in place of `capacity`
  source: a source within it, which is added to the plant's own `source`
A measurement:
  value: 'the position at which it reads u; `T: {value: 0.13}` reads u at x = 0.13'
  gradient: the position at which it reads u_x
  flux: the position at which it reads −k u_x, which is positive towards larger x
  reads: a formula of the fields, lumps, parameters and inputs; the only form that a coupled plant takes
  at: the position for `reads`
  offset: a number or a formula, such as an unknown; the sensor reads the true value plus this
A lump:
  capacity: c, in c du/dt = source; by default 1
  source: 'a formula. Write a field with its position: `air(1.2)` is the field `air` at x = 1.2.'
  start: its value at the first sample
  bounds: "`[low, high]`"
Conditions:
  step: the time between samples, as a number or a duration such as `15min`; required
  horizon: the duration of a window, as a time. It must equal a whole number of steps, from 1 to 1,000. The default is 25 steps.
  noise: the standard deviation of a reading, as a number or by measurement; required if there is a measurement
  disturbance: the strength of the [process noise](../estimators.md#the-optimal-mhe), as a number or for each field and lump; by default 0
  correlation: the disturbance's correlation length; by default a fifth of the length
  missing: the share of the readings that is missing, singly or several in a row; from 0 to 0.9
  parameters: a range for each parameter that varies from one simulated plant to the next. An unknown needs one too.
  inputs: for every input, [its range and its periods](#an-input-of-the-conditions)
  start: 'the range `[low, high]` within which a simulation''s smooth, random initial profile is drawn; for a coupled plant, a range for each field and lump. Without it, a simulation begins as an estimator would guess: at the plant''s `start`, or else in a steady state.'
  jumps: For each unknown that jumps, the mean time between two jumps. Each jump is to a random value of its range. Between jumps it is a random walk, whose level under `unknown` may be 0.
  spikes: "[readings with far more noise](#spikes)"
  held: true if the inputs are constant between samples, as a digital controller's are
  stuck: the share of the readings that repeat the one before, 2 to 12 in a row; from 0 to 0.9
An input of the conditions:
  range: "`[low, high]`; required"
  period: the shortest period in the input, which is drawn as random sines or as ramps between random values; by default the horizon
  longest: the longest period in the input; by default 8 times `period`
Spikes:
  share: the share of the readings that spike; at most 0.9
  size: the standard deviation of a spike, as a number or by measurement
Recordings:
  train: a list of paths, which may hold wildcards, or of `{file, from, to}`; required. [Recordings](../recordings.md) lists the arrays that a file must hold.
  test: a list of the same form; required
  validation: a list of the same form; by default the last sixth of each training recording
  noise: If a file has no readings of a sensor, they are taken from its true state, and noise of this standard deviation is added. Give a number, or one for each measurement; by default 0.
  state: 'if the recordings are logs: the columns that hold the true state, each with its position or with `{reads, at}`'
  time: 'if the recordings are logs: the column of times. This key and those below are [a log''s flags](../logs.md). A `{file, ...}` in a list may give its own values for them.'
  step: the time between rows, for a log without times
  time_scale: the factor from the log's times to the plant's unit of time
  zone: the time zone of its local times
  date_order: "`dmy`, `mdy` or `ymd`"
  decimal: its decimal mark
  missing: the numbers that stand for no reading
  sheet: the sheet of a workbook
  long: the columns of names and of values in a long table
  blank: by column, what an empty cell means; a number, or `last`
  transpose: true for a table with a row for each sensor
config:
  out: the folder of the run; by default `runs/NAME`, with the name of the PDE or of the plant file
  seed: the random seed of the initial weights and the order of the data
  plant: a plant file with `conditions` or `recordings`, or a benchmark's name. Without it, the plants are the paper's.
  plant_name: the file's stem, which names the default `out`
  pde.kind: "`parabolic` or `hyperbolic`; choose it with `pde=`"
  pde.horizon: the horizon T, in scaled time, whose unit is length²/diffusivity or length/speed
  pde.decay: the parabolic observer's extra decay rate, in scaled time
  pde.bound: the largest magnitude of a training plant's coefficients, once it is rescaled to unit length and unit diffusivity or speed
  pde.outside_bound: the same for the plants outside the family
  family._target_: the family's class. Each `family.*` key also exists as `outside.*`, for the outside plants.
  family.kind: the PDE of its plants
  family.bound: the largest magnitude of a coefficient; by default `pde.bound`
  family.least: the smallest peak of a coefficient, as a share of the bound
  family.detail: one over the width of the narrowest bump
  family.amplitude: the range of A in A cos(γ acos x)
  family.gamma: the range of γ in A cos(γ acos x)
  data.train: the number of plants to train on
  data.validation: the number of plants that choose the checkpoint, and tune the baselines
  data.test: the number of plants that the report scores
  data.outside: the number of test plants beyond the family
  data.windows: the number of windows of each plant; with `plant=`, the length of its record, in horizons
  data.points: the number of points in a stored profile. With recordings, it is the size of the models' grid.
  data.samples: the number of samples in a window of the paper's plants
  data.nodes: with `plant=`, the size of the grid of a nonlinear plant's simulations. Raise it and `points` for fine detail.
  data.inputs: "`smooth`, or `held` for [a digital controller's](../control.md) U. A plant file says it in `conditions.held`."
  data.noise: for the paper's plants, the largest standard deviation of the noise on Y, as a share of the RMS of Y
  data.shard_plants: the number of plants in one file
  data.seed: the random seed of the plants and their signals; with recordings, of their `noise`
  data.dir: the dataset's folder; by default `data` in `out`
  data.workers: the number of processes that make the data; by default one for each core. Recordings are read by one.
  data.scheduler: the address of a Dask scheduler, to use instead
  model._target_: the model's class
  model.name: the name of the model's files
  model.width: the width of the hidden layers; for an FNO or `local`, the number of channels
  model.depth: the number of blocks or layers
  model.inner: the size within a gated block
  model.features: the number of principal components of the plant's coefficients that the model reads
  model.basis: the number of terms in a DeepONet's sum
  model.modes: for an FNO, the number of Fourier modes; for [green](python.md#green), that of the trunk modes within its core; for [flex](python.md#flex), the size of the kernels' basis
  model.resolution: the number of points on which Fourier layers work
  model.fields: the number of [an FNO's](python.md#fno) learned input channels
  model.outputs: the number of smooth profiles in [green's core](python.md#green)
  model.inputs: the number of a window's principal components in green's core
  model.details: the number of green's trunk modes outside its core
  model.floor: the least variance that green's loss gives any input, as a share of the mean variance
  model.context: the width of [adaptive's](python.md#adaptive) context path
  model.terms: for adaptive, the number of polynomials on which it projects its signals; for flex, the number of terms in its power series
  model.gates: the number of the plant's features that enter the products of [flex's power series](python.md#flex)
  model.carried: the number of a term's coefficients that enter the next term of that series
  model.unroll: with `plant=`, the number of windows in a training rollout; for `local`, the number of samples through which a gradient flows
  model.memory: with `plant=`, the size of the hidden state that a window passes to the next; for `local`, the number of hidden channels at each point
  model.samples: with `plant=`, the number of samples in the model's window; by default as many as the conditions' horizon has
  model.skip: '`residual`''s linear map: `dense`; or `diagonal`, which multiplies each entry of the start by a learned factor'
  model.reach: the number of points to each side that `local`'s first convolution reads
  model.dilations: the dilations of `local`'s gated convolutions
  model.regression: whether the linear estimate that `local` corrects may be a ridge regression
  model.fit.passes: the most epochs on recordings. Training still takes at least 15% of `model.fit.steps`.
  model.fit.steps: the number of the model's training steps, which `trainer.effort` multiplies
  model.fit.batch_size: the number of examples in one step
  model.fit.learning_rate: the model's peak learning rate
  optimizer.name: "`soap` or `adam`; choose it with `optimizer=`"
  optimizer.learning_rate: a peak learning rate that replaces each model's own
  optimizer.beta1: 'β₁ as in Adam: the decay rate of the gradient''s moving average'
  optimizer.beta2: 'β₂ as in Adam: the decay rate of the squared gradient''s moving average'
  optimizer.weight_decay: as in AdamW
  optimizer.precondition_every: the steps between updates of SOAP's eigenbases
  trainer.effort: a factor on each model's steps
  trainer.steps: a number of steps that replaces each model's own, whatever the effort
  trainer.batch_size: a batch size that replaces each model's own. Under torchrun it is split among the processes.
  trainer.schedule: "how the learning rate falls: `linear`, `cosine` or `constant`"
  trainer.warmup: the share of the steps in which the learning rate rises
  trainer.validations: how many times in a training the validation plants are scored
  trainer.target: 'what a model learns: the exact MHE''s `estimate`, or the true `state`. A model of a plant file always learns the state.'
  trainer.memory_mb: the megabytes of examples that are held at a time; a larger dataset is read from its shards in turn
  trainer.device: "`cpu`, `cuda` or `mps`"
  trainer.threads: the number of torch's threads; by default 1, or what a resumed run began with
  trainer.checkpoint_seconds: the time between checkpoints
  logger.wandb: "`disabled`, `offline` or `online`; choose it with `logger=`"
  logger.project: the project in Weights & Biases
  logger.entity: its user or team
  evaluation.truth_plants: the number of test plants on which the models and the baselines are scored against the true state
  evaluation.particles: with `plant=`, the size of a particle filter in the report. It is slow, so the default is 0, for none.
  evaluation.rollout_plants: the number of test plants on which each model makes a rollout
  evaluation.rollout_horizons: the length of a rollout, in horizons
  evaluation.baseline_plants: the paper's baselines run on this many stable test plants, and on as many unstable ones
  evaluation.baseline_horizons: the length of the baselines' records, in horizons
  evaluation.grid_plants: the number of test plants that are tried on other grids
  evaluation.noise: the noise on Y in the paper's noisy records, as a share of the RMS of Y
  evaluation.disturbance: the strength of the process noise in the baselines' disturbed records
  evaluation.lost: with recordings, the sensors that the report removes to test the loss of sensors; by default every third
  evaluation.rival_samples: with recordings, the most training samples to which the baselines are fitted
  evaluation.seed: the random seed of the report's records
  larger.depth: with `experiment=full`, the `depth` of `linear_fno`
  larger.parabolic_features: with `experiment=full`, the `features` of `linear_fno` for the parabolic PDE
  larger.hyperbolic_features: with `experiment=full`, the `features` of `linear_fno` for the hyperbolic PDE
  larger.learning_rate: with `experiment=full`, the `fit.learning_rate` of `linear_fno`; on recordings, that of `local`
  larger.width: with `experiment=full` on recordings, the `width` of `local`
  larger.memory: with `experiment=full` on recordings, the `memory` of `local`
# By class, the members that the page on Python leaves out.
internal:
  Plant:
    [quantity_of, set_ends, may_change_phase, stated_start, through_readings, grid, group_bounds, state_readings,
     state_groups, group_of, bounds_of, clip_readings, shaped, by_group, description_of, identity]
  OneFieldPlant:
    [is_sharp, narrow_formula, output_rows, reading_rows, held_space, jump_space, extended_factors,
     solve_together, check_decay, check_feedback]
  StateSpace: [forced_response]
  NamedStream: [give_results_as]
  Log: [first_new]
  NeuralOperator: [join, normalise, prepare, examples, validation_errors, calibrate, recorded_arguments]
  PlantOperator:
    [prepare, loss, examples, scalings, estimate_records, estimate_states, validation_errors, calibrate,
     recorded_arguments]
  RecordOperator: [in_numpy, shift_bands, unrolled]
  Recordings: [shards]
  Family: [recorded_arguments]
