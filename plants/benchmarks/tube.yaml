# A cooled tubular reactor with Danckwerts ends. Each new batch of feed has a strength that nobody measures, and the
# heat of reaction shows it to two thermometers, which spike and stick.
kind: coupled
length: 1
parameters: {feed: 0.7}
unknown: {feed: 0}
define: {rate: 0.04*exp((T - 350)/40)*c}
inputs: [T_feed]
fields:
  c:
    {velocity: 0.02, diffusivity: 0.002, source: -rate, bounds: [0, .inf],
     left: {exchange: 0.02, ambient: feed}, right: {gradient: 0}}
  T:
    {velocity: 0.02, diffusivity: 0.003, source: 60*rate + 0.05*(340 - T),
     left: {exchange: 0.02, ambient: T_feed}, right: {gradient: 0}}
measurements:
  T1: {reads: T, at: 0.2}
  T2: {reads: T, at: 0.5}
conditions:
  step: 2
  horizon: 50
  noise: 0.2
  disturbance: {c: 0.001, T: 0.02}
  parameters: {feed: [0.3, 1.1]}
  jumps: {feed: 100}
  spikes: {share: 0.02, size: 5}
  stuck: 0.01
  inputs: {T_feed: {range: [330, 350], period: 100}}
