defaults:
  - command
  - _self_

run: ??? # a run or a model directory, or the name of a shipped model
output: null # null: model.onnx in the model directory, or raw.onnx
raw: false # one graph from a recording's keypoints to its answer, with the preprocessing inside

hydra:
  help:
    header: Write RUN/model/model.onnx, and check it against PyTorch.
