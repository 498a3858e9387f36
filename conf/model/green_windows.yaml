# Green, trained on windows alone.
defaults:
  - tuned@_here_: green_windows_${pde}
  - _self_

_target_: neural_mhe.models.WindowGreen
name: green_windows
