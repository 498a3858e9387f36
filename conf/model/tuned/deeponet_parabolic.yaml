width: 160
depth: 4
basis: 48
features: 24
fit: {steps: 650, batch_size: 512, learning_rate: 3.0e-3}
