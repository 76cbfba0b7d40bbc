defaults:
  - classifier
  - _self_

backbone:
  _target_: pdnet.models.jointwise.Jointwise
  width: 32 # the channels of each layer
  dilations: [1, 2] # the dilations of the convolutions in time
  features: 16 # for each joint; their mean and their spread over time are the output
