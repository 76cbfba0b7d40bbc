# @package _global_
# CARE-PD's within-dataset protocol: one cohort, leaving one person out. data.cohorts chooses the cohort.
defaults:
  - care_pd
  - override /folds: loso

data:
  cohorts: [BMCLab]
  use_folds: false
