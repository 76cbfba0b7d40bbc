# @package _global_
defaults:
  - /preprocess: sit_to_stand
  - _self_

data:
  _target_: pdnet.datasets.remap_sts.RemapSitToStand
  root: data/remap # the cohort's folder
