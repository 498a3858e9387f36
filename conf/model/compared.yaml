# Those of `all`, and green on equal data.
defaults:
  - green@green
  - green_windows@green_windows
  - deeponet@deeponet
  - fno@fno
  - linear_fno@linear_fno
