# @package _global_
# Lifting on BVH motion capture through virtual cameras, tested on styles that training never met.
defaults:
  - override /data: bandai
  - override /model: strided
  - override /folds: fixed
  - override /trainer: lifting

folds:
  test_subjects: [elderly, feminine]
  members: 1
model:
  parts: [hips]
optimizer:
  lr: 0.004
  weight_decay: 0.01
