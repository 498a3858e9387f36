_target_: neural_mhe.data_gen.ChebyshevFamily
kind: ${pde.kind}
amplitude:
  - 0.0
  - ${pde.bound}
gamma: [2.0, 9.0]
