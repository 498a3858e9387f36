width: 128
depth: 4
inner: 128
modes: 96
outputs: 24
inputs: 40
features: 28
fit: {steps: 1000, batch_size: 48, learning_rate: 3.0e-3}
