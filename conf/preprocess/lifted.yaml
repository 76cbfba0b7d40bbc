# What the shipped lifters read. Use it with model.lifter=simulated_lifter_v2.
defaults:
  - clip
  - _self_

joints: [pelvis, left_hip, right_hip, left_knee, right_knee, left_ankle, right_ankle,
  left_shoulder, right_shoulder, left_elbow, right_elbow, left_wrist, right_wrist, nose]
fps: 15.0
window_frames: 36
