defaults:
  - command
  - writing
  - _self_

input: ??? # a checkpoint trained on Human3.6M, such as motionagformer-s-h36m.pth.tr or a Strided Transformer's no_refine.pth
output: ??? # a new model directory
# A checkpoint does not hold the next three.
heads: 8 # the network's attention heads; every published size of both networks has 8
fps: 50.0 # the frame rate at which it was trained, which is 50 for Human3.6M; recordings are resampled to it
strides: null # a Strided Transformer's strides; null: the published ones, which are known for 27 and 351 frames

hydra:
  help:
    header: Turn a published Strided Transformer or MotionAGFormer checkpoint into a model directory.
