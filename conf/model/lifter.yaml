# What the lifters share. Choose one of them; this file has no network.
_target_: pdnet.tasks.lifting.learner.LiftingLearner
network: ???
frames: 27
parts: [hips, shoulders] # whose rotation is the turning angle; Cheng et al. use hips and knees
heading_loss: 0.1 # weight of the error in the direction of hips, knees and shoulders
flip: 0.5 # chance of a mirror image
time_stretch: 0.0 # windows run up to 1 + this times as fast or slow
cameras: ${oc.select:data.cameras,null} # a new virtual camera for each window; null trains on the recorded views
