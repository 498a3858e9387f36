width: 8
depth: ${oc.select:larger.depth,5}
resolution: 24
features: ${oc.select:larger.parabolic_features,24}
fit:
  steps: 700
  batch_size: 1024
  learning_rate: ${oc.select:larger.learning_rate,2.0e-2}
