width: 192
depth: 4
inner: 160
modes: 176
details: 20
outputs: 32
inputs: 56
floor: 1.0e-3
features: 104
fit: {steps: 1500, batch_size: 256, learning_rate: 2.0e-3}
