# Water in a steel pipe that stores heat and loses it. The sensors are strapped to the wall.
# Capacities and heat transfer coefficients are per metre of pipe.
kind: coupled
length: 50
inputs: [speed]
parameters: {film: 300, loss: 0.6}
fields:
  water: {capacity: 8200, velocity: speed, source: film*(wall - water), left: {value: supply}, start: 40}
  wall: {capacity: 2000, source: film*(water - wall) + loss*(10 - wall), start: 40}
measurements:
  middle: {reads: wall, at: 25}
  end: {reads: wall, at: 50}
conditions:
  step: 10
  noise: 0.1
  disturbance: {water: 0.03}
  inputs:
    speed: {range: [0, 0.5], period: 10min}
    supply: {range: [30, 70], period: 5min}
