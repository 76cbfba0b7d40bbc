# What the classifiers share. Choose one of them; this file has no backbone.
_target_: pdnet.tasks.classes.learner.ClassesLearner
backbone: ???
siamese: false # pair opposite passes through one backbone
fusion: mean_difference # how a Siamese model joins its branches; concatenate is Han et al.'s
inputs: [joint, bone, velocity]
dropout: 0.2
aggregate: mean # mean probability, or vote as in Han et al.
init_from: null # a run whose backbone starts this one
freeze_backbone: false
