# @package _global_
# Simulated shuttle walks. For the demo and for tests; never evidence of accuracy.
defaults:
  - /preprocess: walk
  - _self_

data:
  _target_: pdnet.datasets.simulator.shuttle.SimulatedWalks
  people: 45 # how many people are simulated
  seed: 0 # the seed of the simulation
  passes: 4 # how often each person crosses the walkway
  length_m: 5.0 # the length of the walkway
  overlap: 0.3 # standard deviation of true severity around each class
  fps: 30.0 # the camera's frame rate
  layout: body25 # the joints that the simulated detector finds
  camera_azimuth_deg: 0.0 # 0 is side on
  camera_height_m: 1.1 # the camera's height above the floor
  camera_distance_m: 6.0 # the camera's distance from the walkway
  detector:
    noise: 0.004 # body heights
    dropout: 0.02 # share of keypoints
    swaps: 0.03 # share of frames with the legs swapped
