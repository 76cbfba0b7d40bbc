# A detector that also loses limbs, as it does from the side and at the edge of the picture.
defaults:
  - default
  - _self_

noise: 0.02
swaps: 0.3
occlusion: 0.25
masked_face: 0.3
cut_off: 0.3 # chance that an edge hides the feet, and half of it the head; the body is folded into what is seen
lost: 0.3 # chance, for each limb and the nose, of a spell in which it stays at one place on the body
side_noise: 0.04 # body heights by which the hips, and the shoulders, drift apart when seen from the side
