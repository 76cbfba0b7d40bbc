# Whole 2D tracks for a lifter. The pelvis comes first.
joints: [pelvis, left_hip, right_hip, left_knee, right_knee, left_ankle, right_ankle,
  left_shoulder, right_shoulder, left_elbow, right_elbow, left_wrist, right_wrist] # the joints that the model reads
fps: 15.0 # every recording is resampled to this rate
coordinates: body # body: the network removes position and size; image: it sees the place in the picture
min_confidence: 0.1 # a keypoint with a lower confidence counts as missing
# conf/experiment/lift_simulated_v2.yaml shows two more: distance_heights and tracked_only.
