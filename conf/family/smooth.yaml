_target_: neural_mhe.data_gen.SmoothFamily
kind: ${pde.kind}
bound: ${pde.bound}
least: 0.0
detail: 16.0
