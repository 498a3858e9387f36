# A cooled tube in which a reaction gives off heat. The concentration c is inferred from two thermometers.
kind: coupled
length: 1
parameters: {k: 0.04, cooling: 0.05}
define: {rate: k*exp((T - 350)/40)*c}
inputs: [feed, T_feed]
fields:
  c:
    {velocity: 0.02, diffusivity: 0.002, source: -rate, bounds: [0, .inf], start: 0,
     left: {exchange: 0.02, ambient: feed}, right: {gradient: 0}}
  T:
    {velocity: 0.02, diffusivity: 0.003, source: 60*rate + cooling*(340 - T), start: 340,
     left: {exchange: 0.02, ambient: T_feed}, right: {gradient: 0}}
measurements:
  T1: {reads: T, at: 0.2}
  T2: {reads: T, at: 0.5}
conditions:
  step: 2
  noise: 0.1
  disturbance: {c: 0.005}
  inputs:
    feed: {range: [0.4, 1], period: 60}
    T_feed: {range: [330, 350], period: 100}
