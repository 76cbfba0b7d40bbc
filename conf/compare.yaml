defaults:
  - command
  - writing
  - _self_

runs: ??? # a folder that holds runs at any depth
metric: null # null: the runs' headline metric
reference: null # the run that the others are set against; null: the best on validation
show_test: true # false keeps test scores out of sight while you choose settings
output_dir: null # null: the runs' folder

hydra:
  help:
    header: Rank runs by their validation score, as a table, leaderboard.csv and leaderboard.html.
