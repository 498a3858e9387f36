defaults:
  - green@green
  - deeponet@deeponet
  - fno@fno
  - linear_fno@linear_fno
