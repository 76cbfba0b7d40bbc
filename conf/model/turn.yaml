# From 2D keypoints to the probability of each 45-degree bin.
_target_: pdnet.models.turn_model.TurnModel
lifter: simulated_lifter_v2 # a trained conv_lifter, which becomes the first layers
pretrained: true # false takes its shape and not its weights
lifter_rate: 0.3 # its share of the learning rate
frames: 32 # every clip is stretched to this length, so its duration is no input
unmirror: true # flip x back if the body's sides are named as in a flipped picture
width: 48 # the channels of each layer
dropout: 0.2 # the dropout rate
reverse: 0.0 # chance that a training clip runs backwards
warp: 0.3 # uneven time
distort: 0.1 # random stretch, shear and rotation of the picture
noise: 0.03 # as a share of the body's spread
