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
  label: label
  subject: subject # the column that names the person
  order: null
  thresholds: null
  use_folds: true
