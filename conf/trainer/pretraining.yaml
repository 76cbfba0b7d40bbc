defaults:
  - default
  - _self_

max_epochs: 20
batch_size: 32
draws: 4
