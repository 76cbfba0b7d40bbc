# Train on the named values of the `site` column, and test on all the others.
defaults:
  - kfold
  - _self_

protocol: across_sites
train_sites: null # a list of the sites that train, such as [north]
