# What the lifters share. Choose one of them; this file has no network.
_target_: pdnet.models.lifter_model.LifterModel # the class that trains this family of models
network: ???
frames: 27 # the length of the window that the lifter reads
parts: [hips, shoulders] # whose rotation is the turning angle; Cheng et al. use hips and knees
angle: null # of a clip that holds one turn: swing is its widest rotation one way; net, or null, is last minus first
heading_loss: 0.1 # weight of the error in the direction of hips, knees and shoulders
flip: 0.5 # chance of a mirror image
time_stretch: 0.0 # windows run up to 1 + this times as fast or slow
cameras: ${oc.select:data.cameras,null} # a new virtual camera for each window; null trains on the recorded views
