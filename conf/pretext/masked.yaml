defaults:
  - base
  - _self_

masked: 1.0
