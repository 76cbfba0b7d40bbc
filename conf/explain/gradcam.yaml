defaults:
  - default
  - _self_

attribution: false
occlusion: false
