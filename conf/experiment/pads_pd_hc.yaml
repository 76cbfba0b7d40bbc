# @package _global_
# Parkinson's against healthy people. For the network, add model=siamese_wrists folds.members=5.
defaults:
  - override /data: pads
  - override /model: task_ensemble

data:
  against: healthy
