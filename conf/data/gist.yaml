# @package _global_
defaults:
  - /preprocess: kinect
  - _self_

data:
  _target_: pdnet.datasets.gist.Gist
  root: data/gist # the cohort's folder
