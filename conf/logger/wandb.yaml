# Sends the config, curves, scores, per-class heatmaps and the model with its synthetic reference.
# No name, no path, nobody's keypoints, and no model that holds training rows.
kind: wandb # csv, tensorboard or wandb; logger=NAME sets it
project: pdnet # the wandb project
entity: null # the wandb user or team; null: your default
group: null # null: the sweep's name
offline: false # write wandb's files locally, and send nothing
