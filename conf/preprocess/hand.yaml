# One hand, or the two hands of a whole body. Lengths are in hand lengths.
defaults:
  - clip
  - _self_

joints: [wrist, thumb_cmc, thumb_mcp, thumb_ip, thumb_tip, index_finger_mcp, index_finger_pip, index_finger_dip,
  index_finger_tip, middle_finger_mcp, middle_finger_pip, middle_finger_dip, middle_finger_tip, ring_finger_mcp,
  ring_finger_pip, ring_finger_dip, ring_finger_tip, pinky_mcp, pinky_pip, pinky_dip, pinky_tip]
root: wrist
fps: 30.0
window_frames: 72
max_gap_s: 0.1
max_jump: null # a tap is a jump
smooth_s: 0.015
repair_swaps: false
size_per_window: true
min_seen: 0.8
