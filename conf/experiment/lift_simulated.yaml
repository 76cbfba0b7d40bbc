# @package _global_
# A lifter on simulated motion through mild cameras. lift_simulated_v2 builds on it.
defaults:
  - override /data: simulated_motion
  - override /model: conv_lifter
  - override /folds: fixed
  - override /trainer: lifting

data:
  people: 100
  clips_each: 40
model:
  time_stretch: 0.6
folds:
  test_share: 0.05
  inner_k: 20
  members: 1
trainer:
  draws: 10
  max_epochs: 30
optimizer:
  lr: 0.004
  weight_decay: 0.01
