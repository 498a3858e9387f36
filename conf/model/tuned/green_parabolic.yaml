width: 160
depth: 5
inner: 128
modes: 160
details: 2
outputs: 32
inputs: 48
floor: 1.0e-3
features: 28
fit: {steps: 1500, batch_size: 256, learning_rate: 2.0e-3}
