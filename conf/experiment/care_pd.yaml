# @package _global_
# The MDS-UPDRS gait score from 3D walks, in the published folds. The other care_pd files are its protocols.
defaults:
  - override /data: care_pd
  - override /model: tcn
  - override /loss: ordinal

trainer:
  batch_size: 32
  draws: 1
