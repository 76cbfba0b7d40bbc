defaults:
  - command
  - writing
  - reading
  - sensors
  - _self_

model: ??? # a run, a model directory, or a shipped model such as remap_sts_v2
input: ??? # the new site's manifest or feature table, which names each recording's person; or a cohort's folder
output: ??? # a new folder, for the adapted model and its report
label: null # the column of labels, in which a blank cell is an unlabelled recording; null: that of training, or `label`
use_labels: true # false ignores any labels, and only recentres
shares: null # without labels, the site's expected mix of classes, as in 'shares={0:0.2,1:0.5,2:0.3}'; null: as in training
mean_label: null # without labels, the site's expected mean, for a model of a number; null: as in training
device: auto # cpu, cuda, cuda:N or mps; auto is a CUDA GPU if there is one

hydra:
  help:
    header: Adapt a trained model to a new site, with few labels or none.
