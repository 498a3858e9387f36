# The bed of a stream, through which water seeps at a rate that nobody measures. The daily wave of heat shows it.
kind: parabolic
length: 0.4
parameters: {seepage: 0}
unknown: [seepage]
diffusivity: 7.0e-7
velocity: seepage
left: {value: stream}
right: {value: 10}
measurements: {upper: {value: 0.1}, lower: {value: 0.2}}
conditions:
  step: 30min
  horizon: 3h
  noise: 0.03
  parameters: {seepage: [-6.0e-6, 6.0e-6]}
  inputs: {stream: {range: [12, 22], period: 1d, longest: 1d}}
