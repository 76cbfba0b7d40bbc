# @package _global_
# MDS-UPDRS 3.9, arising from a chair, as 0, 1 or 2 (2 and above).
defaults:
  - override /data: remap_sts
  - override /model: tcn
  - override /loss: ordinal

trainer:
  batch_size: 32
  draws: 1
  max_epochs: 34

folds:
  inner_k: 8
  members: 4
