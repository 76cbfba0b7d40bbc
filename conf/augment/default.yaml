# Applied to training batches only. Lengths are in body heights. Add a step of your own as +augment.NAME._target_=CLASS.
scale: 0.1 # size changes by up to this share
stretch: 0.1 # width changes by up to this share
rotate_deg: 5.0 # in 3D, about each axis
mirror: 0.5 # chance of a mirror image, with left and right swapped
noise: 0.001 # per joint and frame; much more would drown a tremor
joint_offset: 0.01 # per joint, constant over the window
joint_dropout: 0.05 # chance that a joint is hidden for the window
frame_dropout: 0.0 # chance that a whole frame is hidden
shift_s: 0.2 # the window moves in time by up to this much
time_warp: 0.0 # parts of the window run faster or slower by up to this share, at the same mean speed
blur: 0.6 # the quickest movement and jitter change in size by up to this share, as at another frame rate
