# What a keypoint file may be unable to tell. A setting that is not used is noted, with the reason.
defaults:
  - backend: mediapipe # the pose estimator that finds keypoints in videos
  - _self_

# the file's joints: coco17, h36m17, body25, body25b, halpe26, coco_wholebody, mediapipe_pose, mediapipe_hand,
# kinect25, openpose18, halpe136, or a list of joints
layout: null
fps: null # frames per second, for a file that states no rate
true_fps: null # the rate at which it was filmed, for slow motion; it overrides the rate or clock of the file
units: null # such as px, m or mm; it overrides the units of the file
channels: null # the numbers per joint of a bare array: xy, yx, xyz, or with confidence xyc, yxc (MoveNet) or xyzc
size_px: null # [width, height] of the picture, for coordinates given as shares of it
person: null # whom to follow among several; null is 1, the largest who moves and stays longest. [1,2] joins tracks
clip: null # one clip of a pyskl file or YOLO folder; null takes all
joints: {} # pdnet's name for a joint of the file, as in +joints.L.Foot=left_ankle
