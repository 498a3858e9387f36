# 10 cm of concrete. The heat flux into its outer face jumps as clouds pass, and its two buried thermometers spike.
kind: parabolic
length: 0.1
parameters: {k: 1.5, q: 100}
unknown: {q: 0}
conductivity: k
capacity: 2.2e6
left: {flux: q}
right: {exchange: 8, ambient: room}
measurements: {outer: {value: 0.02}, inner: {value: 0.07}}
conditions:
  step: 2min
  horizon: 50min
  noise: 0.05
  disturbance: 5.0e-4
  parameters: {k: [1.2, 1.8], q: [-100, 300]}
  jumps: {q: 100min}
  spikes: {share: 0.03, size: 2}
  inputs: {room: {range: [16, 26], period: 4h}}
  start: [15, 40]
