# The default for data.task=regression. Losses see labels in standard deviations of the training people's.
_target_: torch.nn.HuberLoss
