defaults:
  - command
  - writing
  - reading
  - _self_
  - explain: default # the methods of explanation

run: null # a run, whose held-out people are explained again
data:
  root: null # where the run's cohort is now, if it has moved

# Or one new recording:
model: null # a run, a model directory, or a shipped model such as remap_sts_v2
input: null # with model: a keypoint file or video
output: null # with model: the folder for the heatmaps

device: auto # cpu, cuda, cuda:N or mps; auto is a CUDA GPU if there is one

hydra:
  help:
    header: Write the heatmaps of a run, or of a new recording. explain=attribution|gradcam|occlusion chooses one method.
