# For labels that depend on the side, and few people: no mirror, and more change of build.
defaults:
  - default
  - _self_

mirror: 0.0
stretch: 0.2
joint_offset: 0.025
