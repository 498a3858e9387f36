width: 8
depth: 5
resolution: 32
features: 64
fit: {steps: 600, batch_size: 1024, learning_rate: 2.0e-2}
