# Meant for trainer.target=state.
_target_: neural_mhe.models.Adaptive
name: adaptive
width: 112
context: 96
depth: 5
terms: 26
features: 20
fit: {steps: 1000, batch_size: 48, learning_rate: 3.0e-3}
