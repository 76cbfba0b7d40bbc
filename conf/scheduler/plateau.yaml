_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
factor: 0.5 # what the learning rate is multiplied by on a plateau
patience: 3 # epochs without a lower val_loss
