# @package _global_
defaults:
  - /preprocess: hand
  - /features: tapping
  - _self_

data:
  _target_: pdnet.datasets.ucsf.UcsfTapping
  root: data/ucsf # the cohort's folder
  target: "3.4" # the worse hand's finger tapping; or any target of data=ucsf
  high_above: null # null: 1 for an item, 32 for the total
features:
  dimensions: 2
