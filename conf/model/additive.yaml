# A ridge regression that also gives each feature's contribution, and runs in the light install.
defaults:
  - ridge
  - _self_

_target_: pdnet.models.classical_additive.AdditiveModel # the class that trains this family of models
