defaults:
  - default
  - _self_

attribution: false
gradcam: false
occlusion: false
features: false
