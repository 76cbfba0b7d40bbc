# The network of Chen et al., at its published size.
defaults:
  - ctrgcn
  - _self_

inputs: [joint, bone, velocity]
linear: false
backbone:
  channels: [64, 64, 64, 64, 128, 128, 128, 256, 256, 256]
  strides: [1, 1, 1, 1, 2, 1, 1, 2, 1, 1]
  joint_embedding: false
