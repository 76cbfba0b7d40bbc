# @package _global_
defaults:
  - /preprocess: walk
  - /features: gait
  - _self_

data:
  _target_: pdnet.datasets.tulip.Tulip
  root: data/tulip # the cohort's folder
  activity: gait # or tapping
  target: score # the item's MDS-UPDRS score, or diagnosis: healthy (HT) against PD
  camera: null # null reads 3D; a number reads that camera in 2D, with features.dimensions=2
