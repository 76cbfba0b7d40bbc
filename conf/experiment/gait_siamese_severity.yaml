# @package _global_
# Healthy, mild, or moderate or severe Parkinson's.
defaults:
  - gait_siamese
  - _self_

data:
  target: severity
loss:
  class_weights: 1.0
