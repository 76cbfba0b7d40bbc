kind: tapping # the set of features
dimensions: 3 # 2 measures the hand in the picture
