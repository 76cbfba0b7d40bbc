defaults:
  - classifier
  - _self_

backbone:
  _target_: pdnet.models.tcn.TCN
  width: 64 # the channels of each layer
  strides: [2, 1, 2, 1] # each block's stride in time
  kernel: 5 # the length of the convolutions in time, in frames
  dropout: 0.1 # the dropout rate
  pooling: mean # or mean_max
