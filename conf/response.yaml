defaults:
  - command
  - writing
  - reading
  - sensors
  - _self_
  - data: null # another cohort than the run's own

model: ??? # a model with ordered classes. For a cohort it must be a run
"off": null # one person's recording off medication, or a folder of them
"on": null # that person's recording on medication, or a folder of them
height_m: null # that person's height, which gives a walk's measures in metres
delta: 0.02 # a change in score must exceed this, as well as the test-retest error
output: null # a folder; null: response, or for a cohort RUN/response
data:
  root: null # without off and on: where the run's cohort is now; data=NAME takes another cohort
classes: {} # renames the cohort's classes to the model's, as +classes.THEIRS=OURS

hydra:
  help:
    header: The change from off to on medication, for one person or for a run's whole cohort.
