# Test on each value of the `site` column in turn, and train on the others.
defaults:
  - kfold
  - _self_

protocol: leave_one_site_out
