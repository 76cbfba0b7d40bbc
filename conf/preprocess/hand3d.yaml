defaults:
  - hand
  - _self_

dimensions: 3
