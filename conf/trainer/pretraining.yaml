defaults:
  - default
  - _self_

max_epochs: 20
batch_size: 64
draws: 4
