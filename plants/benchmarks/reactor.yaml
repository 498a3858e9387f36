# A bistable reaction: u_t = D u_xx + r u (1 - u²). Each stretch falls towards +1 or -1, and the fronts between wander.
kind: parabolic
parameters: {D: 0.03, r: 2}
diffusivity: D
reaction: r*(1 - u^2)
left: {value: feed}
right: {flux: 0}
measurements: {near: {value: 0.35}, far: {value: 0.8}}
conditions:
  step: 0.02
  horizon: 0.5
  noise: 0.1
  disturbance: 0.5
  correlation: 0.2
  parameters: {D: [0.02, 0.04], r: [1.3, 2.7]}
  inputs: {feed: {range: [-1, 1], period: 1}}
  start: [-1.2, 1.2]
