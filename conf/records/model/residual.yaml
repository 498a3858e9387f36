_target_: neural_mhe.models.Residual
name: residual
width: 160
depth: 2
inner: 160
unroll: 5
memory: 0
samples: null
skip: dense
fit: {steps: 3000, batch_size: 128, learning_rate: 3.0e-3}
