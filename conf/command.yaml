# Every command includes this file, so that Hydra leaves no folder, log or copy of the config behind.
# A command's --help prints its hydra.help.header, and then each setting with its comment.
defaults:
  - _self_
  - override hydra/job_logging: console

hydra:
  run:
    dir: .
  output_subdir: null
  job:
    name: pdnet
    chdir: false
