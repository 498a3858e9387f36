modes: 160
features: 112
gates: 44
carried: 48
terms: 7
width: 96
depth: 2
fit: {steps: 1000, batch_size: 256, learning_rate: 2.0e-3}
