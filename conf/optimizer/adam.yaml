name: adam
learning_rate: 1.0e-3
beta1: 0.9
beta2: 0.999
weight_decay: 0.0
