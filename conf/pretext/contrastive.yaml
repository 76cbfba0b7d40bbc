defaults:
  - base
  - _self_

contrastive: 1.0
