# A body in 3D, in any axes and unit: Kinect, motion capture, triangulated or lifted keypoints.
defaults:
  - clip
  - _self_

joints: [neck, pelvis, left_shoulder, right_shoulder, left_elbow, right_elbow, left_wrist, right_wrist,
  left_hip, right_hip, left_knee, right_knee, left_ankle, right_ankle]
dimensions: 3
repair_swaps: false
