defaults:
  - classifier
  - _self_

backbone:
  _target_: pdnet.models.mlp.MLP
  hidden: [128, 64] # the size of each hidden layer
  dropout: 0.2 # the dropout rate
