_target_: torch.optim.SGD
lr: null # null: trainer.learning_rate
weight_decay: null # null: trainer.weight_decay. Biases and gains never decay
momentum: 0.9
