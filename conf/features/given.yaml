# The columns of a feature table.
kind: given # the set of features
