kind: parabolic  # a metre of wet ground, in metres, seconds and °C
length: 1
parameters: {L: 8.0e+7}  # the latent heat of its water
define: {liquid: "0.1/(0.1 + max(-u, 0))"}
enthalpy: 2.2e6*u + L*liquid
conductivity: 2.2 - liquid
left: {value: surface}
right: {value: 3}
measurements: {probe: {value: 0.3}}
conditions:  # what `simulate` draws a log from
  step: 6h
  noise: 0.05
  disturbance: 7.0e-4
  inputs: {surface: {range: [-12, 10], period: 10d}}
