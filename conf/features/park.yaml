# Those of PARK's tapping features that survive another camera, from a hand's keypoints or from PARK's table.
kind: park # the set of features
