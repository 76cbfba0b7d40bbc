# Side-view walks, after Han et al. Lengths are in body heights.
joints: [nose, neck, pelvis, left_shoulder, right_shoulder, left_elbow, right_elbow, left_wrist, right_wrist,
  left_hip, right_hip, left_knee, right_knee, left_ankle, right_ankle] # the joints that the model reads
dimensions: 2 # or 3
root: pelvis # the other joints are taken from it; wrist makes the skeleton a hand
edges: null # [[inner, outer], ...] for a skeleton of your own; null: the bones that pdnet knows
pairs: [] # [[left, right], ...] that a mirror swaps, beside those named left_ and right_
up: null # [low, high] joints that give the vertical in 3D; null: the ankles and the neck
across: null # [left, right] joints that give the heading in 3D; null: the hips and the shoulders
fps: 20.0 # every recording is resampled to this rate
window_frames: 48 # the length of a window, after resampling
window_overlap: 0.5 # the share of a window that the next one overlaps
max_windows: 12 # per pass, spread evenly over it
crop_s: null # [start, end]: the part of each recording that is read
min_confidence: 0.1 # a keypoint with a lower confidence counts as missing
max_gap_s: 0.3 # shorter gaps are filled, longer ones masked
max_jump: 0.12 # a keypoint further than this from its running median is dropped
smooth_s: 0.035 # standard deviation of the Gaussian low-pass filter
repair_swaps: true # undo the pose estimator's swaps of left and right
unmirror: true # flip x back if a 2D body's sides are named as in a flipped picture; augment.mirror=0 turns this off
passes: true # cut into one-way passes, each turned to face right
mask_far_arm: true # hide the arm on the far side from the camera
size_per_window: false # measure the body anew in each window, for walks towards or away from the camera
min_seen: 0.0 # a window is left out unless the root is seen in this share of its frames
steps: {} # steps of your own, which run after resampling: +preprocess.steps.NAME._target_=mine.Step
