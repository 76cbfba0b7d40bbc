defaults:
  - command
  - _self_
  - model: siamese_stgcn # the network or the classical model
  - selector: none # feature selection, for a classical model
  - loss: cross_entropy # a network's loss
  - folds: kfold # the cross-validation protocol, which always splits by person
  - augment: default # augmentation of a network's training batches
  - trainer: default # epochs, batches and hardware; +trainer.NAME=VALUE adds any argument of Lightning's Trainer
  - optimizer: adamw # a network's optimiser
  - scheduler: cosine # the schedule of the learning rate
  - callbacks: none # Lightning callbacks; +callbacks.NAME._target_=CLASS adds your own
  - explain: default # the heatmaps that are made after training
  - logger: csv # where the training curves go
  - data: simulated # the cohort, which also chooses a default for preprocess and features
  - experiment: null # a ready-made combination of cohort, model and settings
  - search: null # a hyperparameter search with Optuna
  - debug: null # fast runs every step in seconds

data:
  task: null # regression learns the label as a number, item_score as one from 0 to 4, and an import path names a task of your own; null: the cohort's usual task
  covariates: null # such as [age,sex]: they give a baseline and scores by subgroup, and are never inputs
activities: {} # how each activity of a visit is read, as in +activities.walk.preprocess=frontal; +activities.NAME=null leaves one out
seed: 0 # the seed of weights, batches and augmentation; folds.seed and data.seed are separate
output_dir: null # the run's folder; null: a folder named after the overrides, under runs/ or the sweep's folder
overwrite: false # replace the run in output_dir
resume: null # a run to finish with the settings that it began with; its own command does that too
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
    protect_multirun_file:
      _target_: pdnet.cli.sweeps.ProtectMultirunFile
    warn_of_biased_search:
      _target_: pdnet.cli.sweeps.WarnOfBiasedSearch
  help:
    header: Cross-validate a model by person, then explain it and write a report.
