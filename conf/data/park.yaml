# @package _global_
# PARK's finger tapping: a row of features for each hand, rated 0 to 4 on MDS-UPDRS 3.4.
defaults:
  - /features: given
  - _self_

data:
  _target_: pdnet.datasets.park.Park
  root: data/park # the release's folder, or its table
