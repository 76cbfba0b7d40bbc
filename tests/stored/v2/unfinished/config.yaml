format_version: 1
data:
  task: null
  covariates: null
  _target_: pdnet.datasets.manifest.Manifest
  manifest: /STORED/cohort.csv
  root: null
  label: label
  order: null
  thresholds: null
  use_folds: true
  reading:
    layout: null
    fps: null
    units: null
    channels: null
    size_px: null
  video:
    target: body
    model: null
seed: 0
output_dir: unfinished
overwrite: false
fold: null
objective: null
model:
  _target_: pdnet.tasks.classes.learner.ClassesLearner
  backbone:
    _target_: pdnet.models.tcn.TCN
    width: 4
    strides:
    - 2
    kernel: 5
    dropout: 0.1
    pooling: mean
  siamese: false
  fusion: mean_difference
  inputs: null
  linear: true
  lifter: null
  dropout: 0.2
  aggregate: mean
  init_from: null
  freeze_backbone: false
selector: {}
loss:
  _target_: null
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
  noise: 0.001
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
  threads: 1
  workers: null
  checkpoint_every_s: 0
  progress: true
optimizer:
  _target_: torch.optim.AdamW
  lr: null
  weight_decay: null
scheduler:
  _target_: pdnet.training.optimizing.WarmupCosine
callbacks: {}
explain:
  attribution: false
  against: null
  paths: 4
  steps: 3
  movement: false
  gradcam: false
  smooth_frames: 5
  occlusion: false
  occlusion_examples: 2
  people: true
  markers: true
  features: false
logger:
  kind: csv
  _target_: null
preprocess:
  joints:
  - neck
  - pelvis
  - left_hip
  - right_hip
  - left_knee
  - right_knee
  - left_ankle
  - right_ankle
  dimensions: 2
  root: pelvis
  edges: null
  pairs: []
  up: null
  across: null
  fps: 20.0
  window_frames: 12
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
  min_seen: 0.0
