# A network on the signals of data=pads, with the two wrists as its branches.
_target_: pdnet.tasks.wrists.learner.WristsLearner
width: 64
dropout: 0.3
moments: 0.6 # the share of each task's moments that a training example keeps
