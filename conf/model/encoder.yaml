# The default network of `pdnet pretrain`, and that of body_encoder.
defaults:
  - tcn
  - _self_

backbone:
  width: 192
  strides: [1, 2, 1, 1]
  kernel: 3
  dropout: 0.0
