width: 8
depth: 5
resolution: 24
features: 24
fit: {steps: 700, batch_size: 1024, learning_rate: 2.0e-2}
