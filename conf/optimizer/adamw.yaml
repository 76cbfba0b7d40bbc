# Any torch optimiser can stand here. Further keys are its arguments.
_target_: torch.optim.AdamW
lr: null # null: trainer.learning_rate
weight_decay: null # null: trainer.weight_decay. Biases and gains never decay
