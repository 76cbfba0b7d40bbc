defaults:
  - command
  - writing
  - reading
  - sensors
  - _self_

model: ??? # a run, a model directory, an .onnx export, or a shipped model such as remap_turns_v2 or remap_sts_v2
input: ??? # a keypoint file or video, a folder of them, or a cohort's folder
output: ??? # a CSV file
find_events: false # find each rise or turn in untrimmed recordings, and give a row for each
coverage: null # such as 0.9: add the classes, or the interval, that hold the label about this often
calibrated: false # correct the probabilities as the validation people suggest
device: auto # cpu, cuda, cuda:N or mps; auto is a CUDA GPU if there is one

hydra:
  help:
    header: Predict each recording.
