_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
factor: 0.5
patience: 3 # epochs without a lower val_loss
