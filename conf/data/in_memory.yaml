# @package _global_
# What pdnet.train(recordings=...) uses. The settings are those of data=manifest.
defaults:
  - /preprocess: walk
  - _self_

data:
  _target_: pdnet.datasets.memory.GivenRecordings
  label: label
  subject: subject
  order: null
  thresholds: null
  use_folds: true
