defaults:
  - default
  - _self_

max_epochs: 24
batch_size: 128
draws: 64
