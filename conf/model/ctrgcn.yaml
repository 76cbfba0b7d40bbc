defaults:
  - classifier
  - _self_

backbone:
  _target_: pdnet.models.ctrgcn.CTRGCN
  channels: [24, 24, 48]
  strides: [2, 2, 1]
  kernel: 5
  dilations: [1, 2]
  joint_embedding: true
  pooling: mean # or mean_max
