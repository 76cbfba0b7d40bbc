# For data.task=regression.
defaults:
  - classical
  - _self_

name: Ridge regression
estimator:
  _target_: sklearn.linear_model.Ridge
grid:
  alpha: [1.0, 10.0, 100.0, 1000.0]
