# @package _global_
# Simulated Timed Up and Go tests with ten sensors. Never evidence of accuracy.
defaults:
  - /features: tug
  - _self_

data:
  _target_: pdnet.datasets.simulator.sensors.SimulatedTug
  people: 40 # how many people are simulated
  seed: 0 # the seed of the simulation
  separation: 0.6 # how far apart the two classes are, in levels of severity
