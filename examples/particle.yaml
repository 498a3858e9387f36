# A lithium-ion cell as one particle of its positive electrode. c is the share of the particle's sites that are full,
# and x runs from its centre (0) to its surface (1). A current above 0 discharges the cell. The numbers are made up.
kind: coupled
geometry: sphere
length: 1
inputs: [current]
parameters: {charge: 36000, rate: 4e-4, resistance: 0.02}
define:
  level: (0.9 - mean(c))/0.6  # the state of charge
  # Tables of each electrode's open-circuit voltage. The first key of each names its argument.
  positive: {share: [0.2, 0.3, 0.45, 0.6, 0.75, 0.9, 1], values: [4.45, 4.28, 4.07, 3.89, 3.75, 3.6, 3.3]}
  negative: {state: [-0.2, 0, 0.1, 0.3, 0.6, 1.2], values: [0.9, 0.45, 0.22, 0.14, 0.11, 0.08]}
  kinetics: 0.0514*asinh(current/(20*sqrt(c(1)*(1 - c(1)))))  # c(1) is c at the surface
fields:
  c: {diffusivity: rate, right: {flux: 0.6*current/charge/3}, bounds: [0.01, 0.99]}
measurements:
  voltage: {reads: positive(c(1)) - negative(level) - kinetics - resistance*current}
outputs: {soc: level}
conditions:
  step: 10
  held: true  # the current is constant between two samples
  noise: 0.002
  disturbance: {c: 1.5e-4}
  inputs: {current: {range: [-4, 6], period: 60, longest: 1500}}
  start: {c: [0.48, 0.7]}
