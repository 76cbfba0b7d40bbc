defaults:
  - base
  - _self_

masked: 1.0
statistics: 1.0
contrastive: 0.2
