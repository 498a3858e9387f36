defaults:
  - tuned@_here_: fno_${pde}
  - _self_

_target_: neural_mhe.models.FNO
name: fno
