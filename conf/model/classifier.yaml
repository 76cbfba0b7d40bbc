# What the classifiers share. Choose one of them; this file has no backbone.
_target_: pdnet.models.window_model.WindowModel # the class that trains this family of models
backbone: ???
siamese: false # pair opposite passes, or two hands, through one backbone
fusion: mean_difference # how a Siamese model joins its branches; concatenate is Han et al.'s
inputs: null # of joint, bone, velocity and shake; null: all four, or those of init_from
linear: true # add a linear path from each joint's mean, extremes, spread and band amplitudes
lifter: null # a lifter that turns 2D windows into 3D first, such as simulated_lifter_v2 with preprocess=lifted
dropout: 0.2 # the dropout rate of the head
aggregate: mean # mean probability, or vote as in Han et al.
init_from: null # a run, a model folder or body_encoder, whose backbone and weights take the place of this one
pretrained: true # false takes only the shape of that backbone, which shows what its weights are worth
freeze_backbone: false # keep those weights, compute the features once, and fit only the head
