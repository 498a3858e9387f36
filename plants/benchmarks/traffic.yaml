# Cars on a road, as a share of a jam: u_t + (vmax u (1 - u))_x = D u_xx. Queues move upstream as steep fronts.
kind: parabolic
parameters: {vmax: 1, D: 0.03}
diffusivity: D
velocity: vmax*(1 - 2*u)
bounds: [0, 1]
left: {value: upstream}
right: {gradient: 0}
measurements: {near: {value: 0.35}, far: {value: 0.8}}
conditions:
  step: 0.02
  horizon: 0.5
  noise: 0.03
  disturbance: 0.1
  correlation: 0.2
  parameters: {vmax: [0.65, 1.35], D: [0.02, 0.04]}
  inputs: {upstream: {range: [0.05, 0.95], period: 2}}
  start: [0.1, 0.9]
