# @package _global_
# Trains the shipped simulated_lifter_v2.
defaults:
  - lift_simulated
  - override /cameras@data.cameras: harsh
  - _self_

data:
  purposeful: 0.4 # the share of clips with brisk, straight walks between the turns
preprocess:
  distance_heights: 2.5 # without a focal length, the camera is taken to be this many body heights away
  tracked_only: true # leave out frames in which the trunk is missing or folded
model:
  heading_loss: 0.3
  angle: swing
