# Kinect's body, with its spine, head and feet. Its hands are too noisy to read.
defaults:
  - body3d
  - _self_

joints: [head_top, neck, spine, pelvis, left_shoulder, right_shoulder, left_elbow, right_elbow, left_wrist, right_wrist,
  left_hip, right_hip, left_knee, right_knee, left_ankle, right_ankle, left_big_toe, right_big_toe]
