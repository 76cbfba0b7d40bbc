defaults:
  - default
  - _self_

gradcam: false
occlusion: false
