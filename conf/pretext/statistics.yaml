defaults:
  - base
  - _self_

statistics: 1.0
