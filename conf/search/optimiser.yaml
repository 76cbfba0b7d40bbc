# @package _global_
defaults:
  - base
  - _self_

hydra:
  sweeper:
    params:
      optimizer.lr: tag(log, interval(0.0003, 0.02))
      optimizer.weight_decay: tag(log, interval(0.001, 0.5))
      model.dropout: interval(0.0, 0.5)
