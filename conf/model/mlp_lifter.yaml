defaults:
  - lifter
  - _self_

frames: 1
network:
  _target_: pdnet.models.lifters.MLPLifter
  width: 512 # the channels of each layer
  blocks: 2 # the number of residual blocks
  dropout: 0.0 # the dropout rate
