defaults:
  - tuned@_here_: green_${pde}
  - _self_

_target_: neural_mhe.models.Green
name: green
