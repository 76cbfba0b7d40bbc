# The size of Yan et al.'s network, which Han et al. cite.
defaults:
  - stgcn
  - _self_

inputs: [joint, bone, velocity]
linear: false
backbone:
  channels: [64, 64, 64, 64, 128, 128, 128, 256, 256, 256]
  strides: [1, 1, 1, 1, 2, 1, 1, 2, 1, 1]
  kernel: 9
  joint_embedding: false
  pooling: mean
