# @package _global_
# CARE-PD's cross-dataset protocol: train on one cohort, and test on the others. folds.train_sites chooses the cohort.
defaults:
  - care_pd
  - override /folds: across_sites

data:
  use_folds: false
folds:
  train_sites: [BMCLab]
