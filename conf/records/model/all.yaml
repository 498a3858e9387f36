defaults:
  - residual@residual
  - deeponet@deeponet
  - fno@fno
