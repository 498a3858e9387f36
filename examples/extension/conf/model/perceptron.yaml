_target_: my_extension.Perceptron
width: 128
fit: {steps: 1000, batch_size: 256, learning_rate: 3.0e-3}
