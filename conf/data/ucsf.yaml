# @package _global_
defaults:
  - /preprocess: frontal
  - /features: deng
  - _self_

data:
  _target_: pdnet.datasets.ucsf.Ucsf
  root: data/ucsf # the cohort's folder
  target: total # MDS-UPDRS part III, or an item such as 3.10 or 3.4.rue, or several as [3.10,total]; an item with sides takes the worst
  high_above: null # null: 32 for the total, 1 for an item
