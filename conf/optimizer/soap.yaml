name: soap
learning_rate: null  # each model's fit.learning_rate
beta1: 0.9
beta2: 0.97
weight_decay: 0.0
precondition_every: 10
