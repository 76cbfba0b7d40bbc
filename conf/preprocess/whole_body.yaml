# The body, feet and hands of coco_wholebody. Add preprocess.dimensions=3 for 3D.
defaults:
  - clip
  - _self_

joints: [nose, neck, pelvis, left_shoulder, right_shoulder, left_elbow, right_elbow, left_wrist, right_wrist, left_hip,
  right_hip, left_knee, right_knee, left_ankle, right_ankle, left_heel, right_heel, left_big_toe, right_big_toe,
  left_thumb_cmc, left_thumb_mcp, left_thumb_ip, left_thumb_tip, left_index_finger_mcp, left_index_finger_pip,
  left_index_finger_dip, left_index_finger_tip, left_middle_finger_mcp, left_middle_finger_pip, left_middle_finger_dip,
  left_middle_finger_tip, left_ring_finger_mcp, left_ring_finger_pip, left_ring_finger_dip, left_ring_finger_tip,
  left_pinky_mcp, left_pinky_pip, left_pinky_dip, left_pinky_tip, right_thumb_cmc, right_thumb_mcp, right_thumb_ip,
  right_thumb_tip, right_index_finger_mcp, right_index_finger_pip, right_index_finger_dip, right_index_finger_tip,
  right_middle_finger_mcp, right_middle_finger_pip, right_middle_finger_dip, right_middle_finger_tip,
  right_ring_finger_mcp, right_ring_finger_pip, right_ring_finger_dip, right_ring_finger_tip, right_pinky_mcp,
  right_pinky_pip, right_pinky_dip, right_pinky_tip]
