# Cars on a road whose unseen exit jams now and then: u_t + (u (1 - u))_x = D u_xx. The sensors count the cars that
# pass, u (1 - u), and a free road and a queue give the same count.
kind: parabolic
parameters: {exit: 0.3}
unknown: {exit: 0}  # 0 is its drift: it is constant between its jumps
diffusivity: 0.004
velocity: 1 - 2*u
bounds: [0, 1]
left: {value: entry}
right: {value: exit}
measurements: {near: {reads: u*(1 - u), at: 0.3}, far: {reads: u*(1 - u), at: 0.8}}
conditions:
  step: 0.04
  horizon: 1
  noise: 0.01
  disturbance: 0.02
  correlation: 0.2  # the disturbance's correlation length
  parameters: {exit: [0.1, 0.95]}
  jumps: {exit: 2}  # the mean time between two jumps
  inputs: {entry: {range: [0.1, 0.5], period: 2}}
  start: [0.1, 0.9]
