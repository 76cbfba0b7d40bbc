defaults:
  - command
  - backend: mediapipe # the pose estimator that finds keypoints in videos
  - _self_

model: ??? # a run, a model directory, an .onnx export, or a shipped model
host: 127.0.0.1 # the address to listen on; the page has no login or encryption
port: 8000 # the port to listen on; 0 takes any free one
allowed_hosts: [] # names beside loopback by which browsers may reach it
max_upload_mib: 500 # a larger upload is refused
max_queue: 16 # recordings that may be uploading, waiting or running

hydra:
  help:
    header: Assess recordings in a web page on this machine.
