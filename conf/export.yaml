defaults:
  - command
  - writing
  - _self_

run: ??? # a run or a model directory, or the name of a shipped model
output: null # null: model.onnx in the model directory, or raw.onnx
raw: false # one graph from a recording's keypoints to its answer, with the preprocessing inside
training_rows: false # allow a model that holds its training people's features, as k-NN and most SVMs do

final: false # fit one model on all of the run's people, into RUN/final/, and export that
check: false # with final: also run that procedure inside each fold, and put its score on the card
data: # with final: where the run's cohort is now, if it has moved
  root: null
  manifest: null
model: # with final: where the models that the run started from are now
  init_from: null
  lifter: null
trainer: # with final, on another machine. null: as the run
  accelerator: null
  devices: null
  num_nodes: null
  precision: null

hydra:
  help:
    header: Write RUN/model/model.onnx, or with final=true RUN/final/model.onnx, and check it against PyTorch.
