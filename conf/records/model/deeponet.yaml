_target_: neural_mhe.models.RecordDeepONet
name: deeponet
width: 128
depth: 3
basis: 32
unroll: 5
memory: 0
samples: null
fit: {steps: 2500, batch_size: 128, learning_rate: 3.0e-3}
