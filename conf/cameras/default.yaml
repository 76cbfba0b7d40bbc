# Virtual cameras and their detector. Each view draws evenly from these ranges.
height_m: [0.8, 3.0] # the camera points at the person, so this and the distance set its pitch
distance_m: [2.0, 7.0] # from the edge of the person's path
off_axis_deg: 20.0 # how far aside the camera may point; half as far up or down
roll_deg: 4.0 # how far the camera may tilt about its line of sight
proportions: 0.1 # each bone's length changes by up to this share
noise: 0.01 # body heights
swaps: 0.1 # chance in two seconds of a left-right swap, for each of legs, arms and the whole body
occlusion: 0.1 # chance in two seconds that the legs, or the arms, are only guessed
masked_face: 0.15 # chance that the nose is put at the neck, as it is in a recording without a face
