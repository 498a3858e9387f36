defaults:
  - tuned@_here_: deeponet_${pde}
  - _self_

_target_: neural_mhe.models.DeepONet
name: deeponet
