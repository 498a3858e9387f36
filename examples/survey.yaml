# Ground that freezes, with no equation. For a while, a survey measured the temperature at nine more depths.
kind: recorded
length: 1
measurements: {near: {value: 0.35}, far: {value: 0.8}}
inputs: [surface]
recordings:
  train: [{file: log.csv, to: 79.99}]
  test: [{file: log.csv, from: 80}]
  time: time
  state: {x=0.05: 0.05, x=0.1: 0.1, x=0.15: 0.15, x=0.2: 0.2, x=0.3: 0.3, x=0.45: 0.45, x=0.6: 0.6, x=0.75: 0.75, x=1: 1}
