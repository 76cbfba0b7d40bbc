# @package _global_
# The MDS-UPDRS part III total, from a visit's walk and finger tapping.
defaults:
  - override /data: ucsf
  - override /model: ridge
  - override /folds: loso

data:
  task: regression
