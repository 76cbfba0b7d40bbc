# @package _global_
# Deng et al.'s own feature tables, from the release's cache folder.
defaults:
  - /features: given
  - _self_

data:
  _target_: pdnet.datasets.feature_tables.UcsfTables
  root: data/ucsf # the cohort's folder
  part: combined # or body or hand
  target: total # as for data=ucsf
  high_above: null # as for data=ucsf
