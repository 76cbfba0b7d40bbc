# @package _global_
# One of the five usual training actors validates, so that S9 and S11 choose nothing.
defaults:
  - override /data: h36m
  - override /model: strided_paper
  - override /folds: fixed
  - override /trainer: lifting

folds:
  test_subjects: [S9, S11]
  members: 1
optimizer:
  lr: 0.001
  weight_decay: 0.01
