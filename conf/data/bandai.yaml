# @package _global_
defaults:
  - /preprocess: tracks
  - /cameras@data.cameras: default
  - _self_

data:
  _target_: pdnet.datasets.bandai.Bandai
  root: data/bandai # the cohort's folder
  turns: false # true: each hip rotation of 45 degrees or more is a labelled turn
