format_version: 1
seed: 0
output_dir: unfinished
overwrite: false
fold: null
objective: null
model:
  _target_: pdnet.training.classifier.ClassifierLearner
  backbone:
    _target_: pdnet.models.tcn.TCN
    width: 4
    strides:
    - 2
    kernel: 5
    dropout: 0.1
    pooling: mean
  siamese: false
  inputs:
  - joint
  - bone
  - velocity
  dropout: 0.2
  aggregate: mean
  init_from: null
  freeze_backbone: false
selector: {}
loss:
  kind: cross_entropy
  class_weights: 1.0
  label_smoothing: 0.05
folds:
  protocol: kfold
  k: 2
  repeats: 1
  inner_k: 2
  members: 1
  seed: 0
augment:
  scale: 0.1
  stretch: 0.1
  rotate_deg: 5.0
  mirror: 0.5
  noise: 0.003
  joint_offset: 0.01
  joint_dropout: 0.05
  shift_s: 0.2
trainer:
  max_epochs: 4
  min_epochs_share: 0.5
  patience: 10
  batch_size: 4
  draws: 2
  learning_rate: 0.003
  weight_decay: 0.05
  precision: fp32
  accelerator: auto
  devices: 1
  num_nodes: 1
  threads: null
  checkpoint_every_s: 0
  progress: true
explain:
  gradcam: false
  occlusion: false
  smooth_frames: 5
  people: true
  markers: true
  features: false
logger:
  kind: csv
preprocess:
  joints:
  - nose
  - neck
  - pelvis
  - left_shoulder
  - right_shoulder
  - left_elbow
  - right_elbow
  - left_wrist
  - right_wrist
  - left_hip
  - right_hip
  - left_knee
  - right_knee
  - left_ankle
  - right_ankle
  fps: 20.0
  window_frames: 48
  window_overlap: 0.5
  max_windows: 12
  crop_s: null
  min_confidence: 0.1
  max_gap_s: 0.3
  max_jump: 0.12
  smooth_s: 0.035
  repair_swaps: true
  passes: true
  mask_far_arm: true
  size_per_window: false
data:
  _target_: pdnet.datasets.simulator.shuttle.SimulatedWalks
  people: 6
  seed: 0
  passes: 2
  length_m: 5.0
  overlap: 0.3
  fps: 30.0
  layout: body25
  camera_azimuth_deg: 0.0
  camera_height_m: 1.1
  camera_distance_m: 6.0
  detector:
    noise: 0.004
    dropout: 0.02
    swaps: 0.03
