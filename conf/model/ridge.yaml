# For data.task=regression.
defaults:
  - classical
  - _self_

_target_: pdnet.tasks.values.classical.FeatureValuesLearner
name: Ridge regression
estimator:
  _target_: sklearn.linear_model.Ridge
grid:
  alpha: [1.0, 10.0, 100.0, 1000.0]
