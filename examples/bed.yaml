# A bed of rock that air charges and discharges, and a tank at its far end.
# No sensor reads the air alone: T2 reads a blend of the air and the rock.
kind: coupled
length: 1.2
inputs: [flow]
parameters: {h: 4000}
fields:
  air: {capacity: 500, velocity: flow, source: h*(rock - air), left: {value: T_in}, right: {value: tank}, start: 20}
  rock: {capacity: 1.3e6, conductivity: 0.8, source: h*(air - rock), left: {flux: 0}, right: {flux: 0}, start: 20}
lumps:
  tank: {capacity: 4e5, source: "500*max(flow, 0)*(air(1.2) - tank)", start: 20}
measurements:
  T1: {reads: rock, at: 0.3}
  T2: {reads: 0.7*air + 0.3*rock, at: 0.9}
  T_tank: {reads: tank}
conditions:
  step: 60
  noise: 0.2
  disturbance: {rock: 0.02}
  inputs:
    flow: {range: [-1, 2], period: 2h}
    T_in: {range: [20, 80], period: 1h}
