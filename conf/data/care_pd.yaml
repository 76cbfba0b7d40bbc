# @package _global_
defaults:
  - /preprocess: body3d
  - _self_

data:
  _target_: pdnet.datasets.care_pd.CarePd
  root: data/care_pd # the cohort's folder
  cohorts: null # such as [BMCLab]; null: whichever of 3DGait, BMCLab, PD-GaM and T-SDU-PD are there
  use_folds: true # the published six folds; false deals folds.k new ones
