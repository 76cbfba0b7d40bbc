defaults:
  - command
  - writing
  - backend: mediapipe # the pose estimator that finds keypoints in videos
  - _self_

input: ??? # a video, or a folder of them
output: ??? # an .npz file, or a folder
overlay: false # also write NAME.overlay.mp4
person: null # whom to follow among several; null is 1, the largest who moves and stays longest. [1,2] joins tracks
true_fps: null # the rate at which it was filmed, for slow motion
device: auto # cpu, cuda, cuda:N or mps; auto is a CUDA GPU if there is one. MediaPipe uses the CPU

hydra:
  help:
    header: Find keypoints in videos. backend=mediapipe|hands|rtmlib|mmpose chooses the estimator.
