defaults:
  - train
  - _self_

output: inspect.html # the page that is written
overwrite: false # also replace a file that this command did not write; never an input

hydra:
  run:
    dir: .
  help:
    header: >-
      Show a cohort as training would read it: its people and labels, and what is skipped or repaired.
      It takes the settings of `pdnet train`, and trains nothing.
      With input=FILE it shows one recording instead, and takes other settings.
