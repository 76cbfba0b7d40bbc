defaults:
  - command
  - _self_
  - model: siamese_stgcn
  - selector: none
  - loss: cross_entropy
  - folds: kfold
  - augment: default
  - trainer: default
  - optimizer: adamw
  - scheduler: cosine
  - callbacks: none
  - explain: default
  - logger: csv
  - data: simulated
  - experiment: null
  - search: null
  - debug: null

data:
  task: null # regression learns the label as a number; null: the cohort's usual task
  covariates: null # such as [age,sex]: they give a baseline and scores by subgroup, and are never inputs
seed: 0 # of weights, batches and augmentation; folds.seed and data.seed are separate
output_dir: null # null: a folder named after the overrides, under runs/ or the sweep's folder
overwrite: false # replace the run in output_dir
fold: null # train this fold alone; the job that finishes last scores the run
objective: null # the validation metric that a search and `compare` go by; null: the headline metric
adaptive: false # these settings were chosen from other runs' scores; an Optuna sweep sets it by itself

hydra:
  run:
    dir: ${run_folder:${output_dir},${hydra.overrides.task}}
  sweep:
    dir: sweeps/${sweep_name:${hydra.overrides.task}}
    subdir: ${run_name:${hydra.overrides.task}}
  callbacks:
    keep_users_file:
      _target_: pdnet.cli.sweep_folder.KeepUsersFile
    offer_locking:
      _target_: pdnet.cli.sweeper.OfferLocking
  help:
    template: |
      Cross-validate a model by person, then explain it and write a report. -m sweeps.
      Choose from a group as group=name, and override any setting as key=value.

      $APP_CONFIG_GROUPS
      $CONFIG
