# @package _global_
# A row per recording: subject, a label, and features. The label settings are those of data=manifest.
defaults:
  - /features: given
  - _self_

data:
  _target_: pdnet.datasets.feature_tables.FeatureTable
  root: ??? # the CSV or Excel file
  features: null # the columns to learn from; null: all numbers but counters, identifiers and copies of the label
  ignore: [] # more columns that are not features
  label: label # as for data=manifest
  subject: subject # the column that names the person
  order: null # as for data=manifest
  thresholds: null # as for data=manifest
  use_folds: true # as for data=manifest
