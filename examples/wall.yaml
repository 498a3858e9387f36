# Plaster on brick, with a room at x = 0. SI units and °C.
kind: parabolic
parameters: {k: 0.4, c: 3.0e+6}  # of the brick
layers:
  - {thickness: 0.02, conductivity: 0.5, capacity: 1.2e+6}
  - {thickness: 0.22, conductivity: k, capacity: c}
left: {exchange: 7.7, ambient: T_room}
right: {value: T_outside}
measurements:
  Q_in: {flux: 0}  # reads the heat flux at x = 0
  T_brick: {value: 0.13}  # reads the temperature at x = 0.13
