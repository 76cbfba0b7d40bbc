defaults:
  - lifter
  - _self_

network:
  _target_: pdnet.models.lifters.ConvLifter
  width: 128 # the channels of each layer
  dilations: [1, 2, 4, 6] # the dilations of the convolutions in time
