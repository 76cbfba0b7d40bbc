# @package _global_
defaults:
  - /preprocess: h36m
  - _self_

data:
  _target_: pdnet.datasets.h36m.Human36M
  root: data/h36m # the cohort's folder
  detections: cpn_ft_h36m_dbb # NAME of any data_2d_h36m_NAME.npz, such as gt, detectron_pt_coco or sh_ft_h36m
  calibration: null # the cameras as JSON; null fits them to the keypoints
  turns: false # true: Turn-H3.6M
