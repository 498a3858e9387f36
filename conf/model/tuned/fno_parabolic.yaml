width: 48
depth: 3
modes: 8
resolution: 16
fields: 8
features: 16
fit: {steps: 1400, batch_size: 64, learning_rate: 6.0e-3}
