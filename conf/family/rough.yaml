# Every plant is larger than pde.bound allows, and many are finer than the smooth family's.
_target_: neural_mhe.data_gen.SmoothFamily
kind: ${pde.kind}
bound: ${pde.outside_bound}
least: 0.75
detail: 24.0
