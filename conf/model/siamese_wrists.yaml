# A network on the signals of data=pads, with the two wrists as its branches.
_target_: pdnet.models.wrist_model.WristModel
width: 64 # the channels of each layer
dropout: 0.3 # the dropout rate
moments: 0.6 # the share of each task's moments that a training example keeps
