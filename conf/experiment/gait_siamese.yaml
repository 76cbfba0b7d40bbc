# @package _global_
# Healthy, knee osteoarthritis or Parkinson's, from side-view walks.
defaults:
  - override /data: koa_pd_nm
  - override /model: siamese_stgcn

preprocess: # the videos' faces are masked, so the nose is the detector's guess
  joints: [neck, pelvis, left_shoulder, right_shoulder, left_elbow, right_elbow, left_wrist, right_wrist,
    left_hip, right_hip, left_knee, right_knee, left_ankle, right_ankle]

loss:
  class_weights: 0.5 # fully balanced classes call too many people Parkinson's

trainer:
  max_epochs: 20

folds:
  inner_k: 4
  members: 3
