defaults:
  - classifier
  - _self_

backbone:
  _target_: pdnet.models.stgcnpp.STGCNPP
  channels: [24, 24, 48] # the channels of each block
  strides: [2, 2, 1] # each block's stride in time
  kernel: 3 # the length of the convolutions in time, in frames
  dilations: [1, 2, 3, 4] # the dilations of the convolutions in time
  joint_embedding: true # add a learnt vector to each joint
  pooling: mean # or mean_max
