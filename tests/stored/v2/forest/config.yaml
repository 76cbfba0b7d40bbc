format_version: 1
data:
  task: null
  covariates: null
  _target_: pdnet.datasets.feature_tables.FeatureTable
  root: /STORED/features.csv
  ignore: []
  label: label
  order: null
  thresholds: null
  use_folds: true
seed: 0
output_dir: forest
overwrite: false
fold: null
objective: null
model:
  _target_: pdnet.tasks.features.learner.FeaturesLearner
  name: Random forest
  estimator:
    _target_: sklearn.ensemble.RandomForestClassifier
    n_estimators: 3
    criterion: entropy
  grid:
    min_samples_leaf:
    - 1
    - 5
  selector: {}
  pool: true
  inner_k: 2
  tune_on: log_loss
  select_on_score: true
  raters: ignore
  components: null
  component_weights: stacked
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
  max_epochs: 30
  min_epochs_share: 0.5
  patience: 10
  batch_size: 16
  draws: 2
  learning_rate: 0.003
  weight_decay: 0.05
  precision: auto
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
features:
  kind: given
