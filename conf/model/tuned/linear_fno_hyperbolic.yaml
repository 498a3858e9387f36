width: 8
depth: ${oc.select:larger.depth,5}
resolution: 32
features: ${oc.select:larger.hyperbolic_features,64}
fit:
  steps: 600
  batch_size: 1024
  learning_rate: ${oc.select:larger.learning_rate,2.0e-2}
