# Soil between depths of 60 cm (x = 0) and 5 cm, with sensors at 40 and 20 cm. SI units and °C.
kind: parabolic
parameters:
  D: 1.5e-6  # a first guess, for `neural-mhe fit`
length: 0.55
diffusivity: D
left: {value: TS_3_7_1}
right: {value: TS_3_1_1}
measurements:
  TS_3_5_1: {value: 0.2}
  TS_3_3_1: {value: 0.4}
