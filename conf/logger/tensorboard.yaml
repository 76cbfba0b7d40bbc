# Watch with: tensorboard --logdir RUN/tensorboard
kind: tensorboard # csv, tensorboard or wandb; logger=NAME sets it
