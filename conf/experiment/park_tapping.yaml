# @package _global_
# MDS-UPDRS 3.4 for each hand, as in the shipped model. features=given learns from all of PARK's columns.
defaults:
  - override /data: park
  - override /features: park
  - override /model: additive

data:
  task: item_score
model:
  inner_k: 10
  grid:
    alpha: [30.0, 100.0, 300.0]
folds:
  k: 10
