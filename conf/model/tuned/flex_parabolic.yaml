modes: 144
features: 32
gates: 26
carried: 48
terms: 14
width: 48
depth: 2
fit: {steps: 1000, batch_size: 256, learning_rate: 2.0e-3}
