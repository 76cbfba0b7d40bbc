defaults:
  - classifier
  - _self_

backbone:
  _target_: pdnet.models.stgcn.STGCN
  channels: [32, 32, 64] # the channels of each block
  strides: [2, 2, 1] # each block's stride in time
  kernel: 5 # the length of the convolutions in time, in frames
  spatial: partitions # or torch-geometric's gcn or gat
  partitions: spatial # or distance or uniform
  edge_importance: true # learn a weight for each edge of the skeleton
  joint_embedding: true # add a learnt vector to each joint
  pooling: mean # or mean_max
