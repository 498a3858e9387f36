defaults:
  - tuned@_here_: flex_${pde}
  - _self_

_target_: neural_mhe.models.Flex
name: flex
