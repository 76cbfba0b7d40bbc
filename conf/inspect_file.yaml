# `pdnet inspect` takes this file in place of inspect.yaml when it is given input=.
defaults:
  - command
  - reading
  - sensors
  - _self_

input: ??? # a file of keypoints or sensors, a video, or a folder of OpenPose or YOLO frames

hydra:
  help:
    header: >-
      Say what is understood of one recording: its format, rate, units, joints or channels, and gaps.
      It writes nothing.
