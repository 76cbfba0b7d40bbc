# @package _global_
data:
  _target_: pdnet.datasets.remap_turns.RemapTurns
  root: data/remap # the cohort's folder
  use_3d: true # model=lifted_turns measures the release's input_3D where a clip has it
  focal_px: 525.0 # assumed: usual for a 640 × 480 colour and depth camera; null leaves perspective to the lifter
  squeezed: true # the keypoints are of frames that were resized to 256 × 256, and are stretched back to 640 × 480
