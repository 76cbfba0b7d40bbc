kind: tug # the set of features
