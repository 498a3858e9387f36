modes: 128
features: 104
gates: 40
carried: 44
terms: 7
width: 48
depth: 2
fit: {steps: 1000, batch_size: 256, learning_rate: 2.0e-3}
