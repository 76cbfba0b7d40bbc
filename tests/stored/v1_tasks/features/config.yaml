format_version: 1
seed: 0
output_dir: features
overwrite: false
fold: null
objective: null
model:
  _target_: pdnet.training.features.FeatureLearner
  name: Logistic regression
  estimator:
    _target_: sklearn.linear_model.LogisticRegression
    max_iter: 500
  grid:
    C:
    - 0.003
    - 0.03
    - 0.3
  selector: {}
  pool: true
  inner_k: 2
  tune_on: log_loss
  select_on_score: true
  raters: ignore
  components: null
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
  max_epochs: 30
  min_epochs_share: 0.5
  patience: 10
  batch_size: 32
  draws: 2
  learning_rate: 0.003
  weight_decay: 0.05
  precision: auto
  accelerator: auto
  devices: 1
  num_nodes: 1
  threads: null
  checkpoint_every_s: 30.0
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
features:
  kind: given
data:
  _target_: pdnet.datasets.feature_tables.FeatureTable
  root: features.csv
  ignore: []
  label: label
  order: null
  thresholds: null
  use_folds: true
