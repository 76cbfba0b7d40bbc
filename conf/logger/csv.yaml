# Curves go to folds/FOLD/member_N/logs/ while they train, and nothing leaves the machine.
kind: csv # csv, tensorboard or wandb; logger=NAME sets it
_target_: null # any Lightning logger, beside those files; further keys are its arguments
