# @package _global_
# CARE-PD's leave-one-dataset-out protocol (LODO): test on each cohort in turn, and train on the others.
defaults:
  - care_pd
  - override /folds: leave_one_site_out

data:
  use_folds: false
