# @package _global_
# An Optuna study. A trial's value is its validation score, and one fold's validation people are another's test people.
# So add folds.locked_share=0.2, and score the winner on the people whom that locks away.
defaults:
  - override /hydra/sweeper: optuna
  - override /explain: none

hydra:
  mode: MULTIRUN
  sweeper:
    direction: maximize
    n_trials: 20
    n_jobs: 1
    max_failure_rate: 1.0
    sampler:
      seed: 0 # the same trials each time, so a repeated command reuses the finished ones
      n_startup_trials: 8
