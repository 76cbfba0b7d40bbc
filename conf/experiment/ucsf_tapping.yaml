# @package _global_
# MDS-UPDRS 3.4 above 1 in the worse hand, with a visit's two hands as the branches.
# model=logistic learns the same from the tapping features.
defaults:
  - override /data: ucsf_tapping
  - override /model: siamese_tcn

folds:
  inner_k: 4
  members: 4
trainer:
  draws: 4
  max_epochs: 20
