# Watch with: tensorboard --logdir RUN/tensorboard
kind: tensorboard
