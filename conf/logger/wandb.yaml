# Sends the config, curves, scores, per-class heatmaps and the model with its synthetic reference.
# No table of people, and nobody's keypoints.
kind: wandb
project: pdnet
entity: null
group: null # null: the sweep's name
offline: false
