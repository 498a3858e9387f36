width: 160
depth: 4
basis: 64
features: 48
fit: {steps: 650, batch_size: 512, learning_rate: 3.0e-3}
