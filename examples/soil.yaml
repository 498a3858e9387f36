# The soil column of docs/logs.md, from 60 cm deep (x = 0) up to 5 cm. SI units.
kind: parabolic
length: 0.55
diffusivity: 5e-7
