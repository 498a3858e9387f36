defaults:
  - local@local
  - recurrent@recurrent
  - residual@residual
  - deeponet@deeponet
  - fno@fno
