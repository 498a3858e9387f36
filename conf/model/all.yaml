defaults:
  - green@green
  - deeponet@deeponet
  - fno@fno
