# @package _global_
# Smartwatches at both wrists. A classical model reads features of them, and model=siamese_wrists the signals.
defaults:
  - /features: wrists
  - _self_

data:
  _target_: pdnet.datasets.pads.Pads
  root: data/pads # the cohort's folder
  against: both # what PD is told from: healthy (HC), other_disorders (DD), essential_tremor (ET), or both HC and DD
  covariates: [age, sex] # also known: handedness
