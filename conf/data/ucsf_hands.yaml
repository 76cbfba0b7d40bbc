# @package _global_
# UCSF's tapping hands one by one, each rated 0 to 4 on its own side's MDS-UPDRS 3.4.
defaults:
  - /preprocess: hand
  - /features: park
  - _self_

data:
  _target_: pdnet.datasets.ucsf.UcsfHands
  root: data/ucsf # the cohort's folder
