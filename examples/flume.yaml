# Long waves that run up a sloping flume, and back from the wall at its end. The gauges read the level, in metres.
kind: coupled
length: 8
define: {depth: 0.22 - 0.02*x}
fields:  # each is a conservation law, u_t + F_x = 0, and its `flux` is F
  level: {flux: depth*speed, left: {value: paddle}, start: 0}
  speed: {flux: 9.81*level, right: {value: 0}, start: 0}
measurements:
  near: {reads: level, at: 2}
  middle: {reads: level, at: 4.5}
  far: {reads: level, at: 7}
conditions:
  step: 0.1
  noise: 2.0e-4
  disturbance: {speed: 0.004}
  inputs:
    paddle: {range: [-0.005, 0.005], period: 5}
