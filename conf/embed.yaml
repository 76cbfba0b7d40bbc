defaults:
  - command
  - writing
  - reading
  - sensors
  - _self_

model: ??? # an encoder, a network's run or model directory, or a shipped model such as remap_sts_v2
input: ??? # a keypoint file or video, a folder of them, or a manifest, whose labels and sites are then plotted
output: ??? # an .npz file, which gets the arrays ids, embeddings and doubts
member: 0 # which network of an ensemble to use; their features are unrelated, and are never mixed
device: auto # cpu, cuda, cuda:N or mps; auto is a CUDA GPU if there is one

hydra:
  help:
    header: Give each recording's vector of features.
