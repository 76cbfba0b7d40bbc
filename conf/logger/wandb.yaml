# Sends the config, curves, scores, per-class heatmaps and the model. No table of people, and no keypoints.
kind: wandb
project: pdnet
entity: null
group: null # null: the sweep's name
offline: false
