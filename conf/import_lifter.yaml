defaults:
  - command
  - writing
  - _self_

input: ??? # the checkpoint without refinement, such as no_refine.pth
output: ??? # a new model directory
strides: null # the network's strides; null: the published ones, which are known for 27 and 351 frames

hydra:
  help:
    header: Turn a published Strided Transformer checkpoint into a model directory.
