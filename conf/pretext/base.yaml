# What pretraining asks of the encoder. The other files set these weights, and this one has no objective.
masked: 0.0 # the weight of masked reconstruction: fill in the hidden joints, and the depth of a filmed 3D window
contrastive: 0.0 # the weight of InfoNCE: find another window of the same recording among those of others
statistics: 0.0 # the weight of predicting each joint's mean, extremes, spread and rhythm in the uncorrupted window
temperature: 0.1 # of InfoNCE
hidden: 0.4 # chance that a hand, a foot or the head is hidden for half of the window; whole limbs are hidden less often
absent: 0.2 # the same for the whole window, as in a skeleton that lacks them
filmed: 0.65 # the share of 3D windows that a random camera turns into 2D ones
noise: 0.02 # the most jitter and drift that is added, in body heights
