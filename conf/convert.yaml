defaults:
  - command
  - writing
  - reading
  - _self_

input: ??? # a keypoint file, a folder of OpenPose frames, or a folder of recordings
output: ??? # .npz, .trc or .pkl (pyskl), or a folder for several recordings
to_layout: null # write this layout; joints that the input lacks are missing

hydra:
  help:
    header: Convert any keypoint format to pdnet's own, TRC or pyskl.
