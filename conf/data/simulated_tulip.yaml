# @package _global_
# Simulated walks or tapping, filmed by several cameras and triangulated. Never evidence of accuracy.
defaults:
  - /preprocess: walk
  - /features: gait
  - _self_

data:
  _target_: pdnet.datasets.simulator.studio.SimulatedStudio
  activity: gait # as for data=tulip
  target: score # as for data=tulip
  camera: null # as for data=tulip
  people: 20 # how many people are simulated
  seed: 0 # the seed of the simulation
  cameras: 4 # how many cameras film each person
  rater_bias: 0.8 # rater 1 adds this to every score
  rater_noise: 0.2 # the standard deviation of each rater's error
