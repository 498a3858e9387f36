width: 8
depth: 5
resolution: 24
features: 24
fit: {steps: 1200, batch_size: 256, learning_rate: 2.0e-2}
