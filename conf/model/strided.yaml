defaults:
  - lifter
  - _self_

network:
  _target_: pdnet.models.strided.StridedTransformer
  width: 96 # the channels of each layer
  hidden: 192 # the size of the feed-forward layers
  heads: 4 # the number of attention heads
  layers: 2 # the number of Transformer layers before the strided ones
  strides: [3, 3, 3] # each block's stride in time
  dropout: 0.0 # the dropout rate
