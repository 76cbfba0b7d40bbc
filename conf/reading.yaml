# What a keypoint file may be unable to tell. Its own joint names, rate and units come first.
defaults:
  - backend: mediapipe
  - _self_

# coco17, h36m17, body25, body25b, halpe26, coco_wholebody, mediapipe_pose, mediapipe_hand, kinect25, or a list of joints
layout: null
fps: null
units: null # such as px, m or mm
channels: null # the numbers per joint of a bare array: xy, xyz, or with confidence xyc or xyzc
size_px: null # [width, height] of the picture, for coordinates given as shares of it
person: null # whom to follow among several; null is 1, the largest who moves and stays longest
clip: null # one clip of a pyskl file; null takes all
