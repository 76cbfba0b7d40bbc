# @package _global_
defaults:
  - base
  - _self_

hydra:
  sweeper:
    params:
      model.backbone.kernel: choice(3, 5, 7, 9)
      model.backbone.spatial: choice(partitions, gcn, gat)
      model.backbone.pooling: choice(mean, mean_max)
      optimizer.lr: tag(log, interval(0.0003, 0.02))
