# As Lin et al. fit it, with selector=auc: support vector machines, whose weights are learnt.
defaults:
  - task_ensemble
  - _self_

name: Support vector machine
estimator:
  _target_: sklearn.svm.SVC
  gamma: auto
  max_iter: -1
grid:
  C: [0.3, 1.0, 10.0]
component_weights: stacked
