defaults:
  - command
  - writing
  - _self_

run: ??? # a run or a model directory, or the name of a shipped model
output: null # the ONNX file; null: model.onnx in the model directory, or raw.onnx
raw: false # one graph from a recording's keypoints to its answer, with the preprocessing inside
training_rows: false # allow a model that holds its training people's features, as k-NN and most SVMs do

final: false # fit one model on all of the run's people, into RUN/final/, and export that
check: false # with final: also run that procedure inside each fold, and put its score on the card
data:
  root: null # with final: where the run's cohort is now, if it has moved
  manifest: null # with final: where the run's manifest is now, if it has moved
model:
  init_from: null # with final: where the model that the run started from is now
  lifter: null # with final: where the run's lifter is now
trainer:
  accelerator: null # with final: such as cpu or gpu; null: as the run
  devices: null # with final: the devices on each node; null: as the run
  num_nodes: null # with final: the number of machines; null: as the run
  precision: null # with final: such as fp32 or bf16; null: as the run

hydra:
  help:
    header: Write RUN/model/model.onnx, or with final=true RUN/final/model.onnx, and check it against PyTorch.
