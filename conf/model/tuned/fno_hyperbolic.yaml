width: 40
depth: 3
modes: 16
resolution: 32
fields: 12
features: 32
fit: {steps: 900, batch_size: 64, learning_rate: 6.0e-3}
