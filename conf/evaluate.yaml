defaults:
  - command
  - writing
  - _self_
  - data: null # another cohort to score; null: the run's own

run: ??? # a run, or RUN/final for its final model
data:
  root: null # the cohort's folder; without data=NAME, where the run's own cohort is now
  task: null # what is predicted; null: the run's own
  covariates: null # such as [age,sex], for a baseline and scores by subgroup
classes: {} # renames the cohort's classes to the model's, as +classes.THEIRS=OURS
locked: false # score only the people whom folds.locked_share or folds.locked_subjects kept out of the run
output_dir: null # where the scores go; null: RUN/evaluation/COHORT-FINGERPRINT
device: auto # cpu, cuda, cuda:N or mps; auto is a CUDA GPU if there is one

hydra:
  help:
    header: Score a run again, or on another cohort with data=NAME data.root=DIR.
