_target_: neural_mhe.models.Residual
name: recurrent
width: 40
depth: 2
inner: 40
unroll: 16
memory: 32
samples: 6
skip: diagonal
fit: {steps: 3000, batch_size: 128, learning_rate: 8.0e-3}
