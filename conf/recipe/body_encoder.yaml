# @package _global_
# Trains the shipped body_encoder.
data:
  people: 8000
preprocess:
  joints: [nose, head_top, neck, pelvis, left_shoulder, right_shoulder, left_elbow, right_elbow, left_wrist, right_wrist,
    left_hip, right_hip, left_knee, right_knee, left_ankle, right_ankle, left_big_toe, right_big_toe]
  fps: 10.0
  window_frames: 32
trainer:
  draws: 1
  max_epochs: 5
