_target_: neural_mhe.models.RecordFNO
name: fno
width: 16
depth: 2
modes: 12
resolution: 24
fields: 8
unroll: 4
memory: 0
samples: null
fit: {steps: 1000, batch_size: 32, learning_rate: 6.0e-3}
