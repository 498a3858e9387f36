defaults:
  - tuned@_here_: linear_fno_${pde}
  - _self_

_target_: neural_mhe.models.LinearFNO
name: linear_fno
