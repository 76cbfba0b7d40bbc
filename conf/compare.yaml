defaults:
  - command
  - writing
  - _self_

runs: ??? # a folder that holds runs at any depth
item: null # for runs with several labels, the one that ranks them
metric: null # what ranks the runs and picks each fold's; null: their objective
reference: null # the run that the others are set against; null: the best on validation
show_test: true # false keeps test scores out of sight while you choose settings
output_dir: null # where the leaderboard goes; null: the runs' folder

hydra:
  help:
    header: Rank runs by their validation score, and score the search itself. Writes leaderboard.csv, leaderboard.html and search.json, and learning curves if the runs had different numbers of people.
