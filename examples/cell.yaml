# A cylindrical battery cell that its own current heats. Its core has a thermocouple only in the laboratory.
kind: parabolic
geometry: cylinder
length: 0.013
parameters: {k: 0.6, h: 35}
inputs: [current, air]
conductivity: k
capacity: 2.4e6
source: 0.012*current^2/3.4e-5  # resistance × current², over the cell's volume
right: {exchange: h, ambient: air}
start: air
measurements: {surface: {value: 0.013}, core: {value: 0}}
conditions:  # how the cell is operated; the example's log is simulated from these
  step: 10
  noise: 0.03
  disturbance: 1.0e-3
  inputs:
    current: {range: [-25, 25], period: 1min, longest: 10min}  # varies with periods of 1 to 10 minutes
    air: {range: [18, 26], period: 30min}
