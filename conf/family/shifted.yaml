# λ + decay, for flex.
_target_: neural_mhe.data_gen.ShiftedFamily
kind: ${pde.kind}
bound: ${pde.bound}
detail: 16.0
