_target_: neural_mhe.models.Local
name: local
width: ${oc.select:larger.width,24}
memory: ${oc.select:larger.memory,24}
reach: 2
dilations: [1, 3]
unroll: 12
regression: true
fit:
  steps: 4800
  batch_size: 12
  learning_rate: ${oc.select:larger.learning_rate,1.0e-2}
  passes: 120
