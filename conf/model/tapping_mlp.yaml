defaults:
  - classical
  - _self_

name: Perceptron
inner_k: 2
estimator:
  _target_: pdnet.models.perceptron.Perceptron
  hidden: [16, 16]
  activation: relu
  learning_rate: 0.001
  steps: 300
