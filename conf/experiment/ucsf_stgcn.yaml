# @package _global_
# The classes of ucsf_severity, from the walk alone. model=mlp works too.
defaults:
  - override /data: ucsf
  - override /model: stgcn
  - override /augment: strong

folds:
  inner_k: 4
  members: 2
trainer:
  batch_size: 32
  draws: 8
  max_epochs: 20
