# @package _global_
# Simulated walks, turns and rises in 3D, without labels, for `pdnet pretrain`. Never evidence of accuracy.
defaults:
  - /preprocess: body3d
  - _self_

data:
  _target_: pdnet.datasets.simulator.movements.SimulatedMovements
  people: 500 # how many people are simulated, with one clip each
  rises: 0.35 # the share of them who rise from a chair; the others walk
  seed: 0 # the seed of the simulation
