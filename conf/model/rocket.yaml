# Fixed kernels and a linear head, fitted exactly. It reads no trainer, optimizer or scheduler.
defaults:
  - classifier
  - _self_

linear: false
backbone:
  _target_: pdnet.models.rocket.Rocket
  dilations: [1, 2, 4] # the dilations of the convolutions in time
  repeats: 3 # of each of the 84 kernels at each dilation, on other channels
  thresholds: 2 # per kernel
