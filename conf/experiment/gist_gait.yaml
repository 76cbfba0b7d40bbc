# @package _global_
# Six acted gaits from Kinect's 3D walks, leaving one person out.
defaults:
  - override /data: gist
  - override /model: tcn
  - override /augment: one_sided
  - override /folds: loso

folds:
  inner_k: 7
  members: 2
trainer:
  batch_size: 32
  draws: 1
  max_epochs: 15
