# @package _global_
# Simulated people who walk, turn and reach. Never evidence of accuracy.
defaults:
  - /preprocess: tracks_with_nose
  - /cameras@data.cameras: default
  - _self_

data:
  _target_: pdnet.datasets.simulator.rooms.SimulatedMotion
  people: 20 # how many people are simulated
  clips_each: 5 # clips of each person
  duration_s: 6.0 # the length of a clip
  seed: 0 # the seed of the simulation
  turns: false # true: each hip rotation of 45 degrees or more is a labelled turn
