# Sends the config, curves, scores, per-class heatmaps and the model with its synthetic reference.
# No name, no path, nobody's keypoints, and no model that holds training rows.
kind: wandb
project: pdnet
entity: null
group: null # null: the sweep's name
offline: false
