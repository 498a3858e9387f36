width: 160
depth: 3
inner: 128
modes: 112
outputs: 24
inputs: 48
features: 64
fit: {steps: 1000, batch_size: 48, learning_rate: 3.0e-3}
