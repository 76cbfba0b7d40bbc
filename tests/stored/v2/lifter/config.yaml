format_version: 1
data:
  task: null
  covariates: null
  cameras:
    height_m:
    - 0.8
    - 3.0
    distance_m:
    - 2.0
    - 7.0
    off_axis_deg: 20.0
    roll_deg: 4.0
    proportions: 0.1
    noise: 0.01
    swaps: 0.1
    occlusion: 0.1
    masked_face: 0.15
  _target_: pdnet.datasets.simulator.rooms.SimulatedMotion
  people: 4
  clips_each: 1
  duration_s: 6.0
  seed: 0
  turns: false
seed: 0
output_dir: lifter
overwrite: false
fold: null
objective: null
model:
  _target_: pdnet.tasks.lifting.learner.LiftingLearner
  network:
    _target_: pdnet.models.lifters.ConvLifter
    width: 4
    dilations:
    - 1
    - 2
    - 4
    - 6
  frames: 27
  parts:
  - hips
  - shoulders
  angle: swing
  heading_loss: 0.1
  flip: 0.5
  time_stretch: 0.0
  cameras:
    height_m:
    - 0.8
    - 3.0
    distance_m:
    - 2.0
    - 7.0
    off_axis_deg: 20.0
    roll_deg: 4.0
    proportions: 0.1
    noise: 0.01
    swaps: 0.1
    occlusion: 0.1
    masked_face: 0.15
selector: {}
loss:
  _target_: null
  kind: cross_entropy
  class_weights: 1.0
  label_smoothing: 0.05
folds:
  protocol: fixed
  k: 5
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
  max_epochs: 2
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
  workers: null
  checkpoint_every_s: 30.0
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
  - pelvis
  - left_hip
  - right_hip
  - left_knee
  - right_knee
  - left_ankle
  - right_ankle
  - left_shoulder
  - right_shoulder
  - left_elbow
  - right_elbow
  - left_wrist
  - right_wrist
  - nose
  fps: 15.0
  coordinates: body
  min_confidence: 0.1
