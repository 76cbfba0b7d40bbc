# @package _global_
# What pdnet.train(recordings=...) uses. The settings are those of data=manifest.
defaults:
  - /preprocess: walk
  - _self_

data:
  _target_: pdnet.datasets.memory.GivenRecordings
  label: label # as for data=manifest
  subject: subject # as for data=manifest
  order: null # as for data=manifest
  thresholds: null # as for data=manifest
  use_folds: true # as for data=manifest
