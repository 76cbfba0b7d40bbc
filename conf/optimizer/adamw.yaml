# Any torch optimiser can stand here. Further keys are its arguments.
_target_: torch.optim.AdamW
lr: 0.003 # the learning rate; null: the optimiser's own default
weight_decay: 0.05 # biases and gains never decay
