# @package _global_
defaults:
  - override /data: remap_turns
  - override /model: turn
  - override /loss: ordinal

loss:
  class_weights: 0.0
  label_smoothing: 0.0
folds:
  inner_k: 7
  members: 2
trainer:
  batch_size: 32
  draws: 1
  max_epochs: 18
  min_epochs_share: 0.75
