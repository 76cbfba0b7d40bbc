_target_: torch.optim.SGD
lr: 0.003 # the learning rate; null: the optimiser's own default
weight_decay: 0.05 # biases and gains never decay
momentum: 0.9 # the momentum factor
