kind: gait # the set of features
dimensions: 3 # 2 measures a side view
