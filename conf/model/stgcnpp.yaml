defaults:
  - classifier
  - _self_

backbone:
  _target_: pdnet.models.stgcnpp.STGCNPP
  channels: [24, 24, 48]
  strides: [2, 2, 1]
  kernel: 3
  dilations: [1, 2, 3, 4]
  joint_embedding: true
  pooling: mean # or mean_max
