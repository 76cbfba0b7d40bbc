defaults:
  - command
  - _self_
  - model: jointwise # the network, of which only the backbone, its inputs and init_from are used
  - pretext: default # the objective, which is a task that needs no labels
  - augment: strong # augmentation of each view
  - trainer: pretraining # epochs, batches and hardware; +trainer.NAME=VALUE adds any argument of Lightning's Trainer
  - optimizer: adamw # the optimiser
  - scheduler: cosine # the schedule of the learning rate
  - callbacks: none # Lightning callbacks; +callbacks.NAME._target_=CLASS adds your own
  - logger: csv # where the training curves go
  - data: simulated_movements # the cohort, whose labels are not read; it also chooses a default for preprocess
  - recipe: null # body_encoder makes the encoder that comes with pdnet

output_dir: null # the run's folder; in a sweep, null gives each job its own
overwrite: false # replace the run in output_dir
cohorts: {} # more cohorts, each as '+cohorts.NAME="data=manifest data.manifest=FILE preprocess=clip"'
folds_from: null # a finished run; train an encoder for each of its folds, which never sees that fold's test people
validation_share: 0.1 # of the people, at most 200, on whom the epoch is chosen
licence: null # the terms of your own recordings, for the cards of this encoder and of the models that start from it
seed: 0 # the seed of weights, batches, augmentation and the choice of validation people

hydra:
  sweep:
    dir: sweeps/${sweep_name:${hydra.overrides.task}}
    subdir: ${run_name:${hydra.overrides.task}}
  callbacks:
    protect_multirun_file:
      _target_: pdnet.cli.sweeps.ProtectMultirunFile
  help:
    header: Learn an encoder from recordings without labels. Give its folder to `pdnet train` as model.init_from.
