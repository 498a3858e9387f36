# A steel plate under a torch and a spray. One thermocouple, 4 mm deep, shows the flux at the surface.
kind: parabolic
length: 0.02
conductivity: 15
capacity: 3.9e6
parameters: {q: 0}  # for an unknown, only a first guess
unknown: [q]
left: {flux: q}
right: {flux: 0}
start: 20
measurements: {T: {value: 0.004}}
conditions:
  step: 0.25
  noise: 0.1
  parameters: {q: [-4.0e+4, 8.0e+4]}
  jumps: {q: 15}  # q jumps on average every 15 s
