# A probe in the soil, with thermometers at the surface and at two depths. They spike, and at times they stick.
kind: parabolic
length: 0.6
diffusivity: 7.0e-7
left: {value: surface}
right: {value: 12}
measurements: {shallow: {value: 0.1}, deep: {value: 0.25}}
conditions:
  step: 20min
  noise: 0.05
  disturbance: 5.0e-4
  spikes: {share: 0.01, size: 30}  # 1% of the readings spike, with a standard deviation of 30 degrees
  stuck: 0.02  # 2% repeat the reading before
  inputs: {surface: {range: [4, 24], period: 1d, longest: 2d}}
