# Ground that freezes and thaws from its surface: H(u)_t = k u_xx, with the latent heat 2 L spread about u = 0.
kind: parabolic
parameters: {k: 0.5, L: 5}
enthalpy: u + L*tanh(u/0.3)
conductivity: k
left: {value: surface}
right: {flux: 0}
measurements: {near: {value: 0.35}, far: {value: 0.8}}
conditions:
  step: 0.02
  horizon: 0.5
  noise: 0.05
  disturbance: 1.5
  correlation: 0.2
  parameters: {k: [0.325, 0.675], L: [3.25, 6.75]}
  inputs: {surface: {range: [-4, 4], period: 1}}
  start: [-3, 3]
