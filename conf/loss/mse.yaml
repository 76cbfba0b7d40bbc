# For data.task=regression.
_target_: torch.nn.MSELoss
