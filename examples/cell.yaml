# A cylindrical battery cell that its own current heats. Its core has a thermocouple only in the laboratory.
kind: parabolic
geometry: cylinder
length: 0.013
parameters: {k: 0.6, h: 35}
inputs: [current, air]
conductivity: k
capacity: 2.4e6
source: 0.012*current^2/3.4e-5
right: {exchange: h, ambient: air}
start: air
measurements: {surface: {value: 0.013}, core: {value: 0}}
conditions:
  step: 10
  noise: 0.03
  disturbance: 1.0e-3
  inputs:
    current: {range: [-25, 25], period: 1min, longest: 10min}
    air: {range: [18, 26], period: 30min}
