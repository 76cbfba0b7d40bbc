defaults:
  - command
  - writing
  - reading
  - sensors
  - _self_
  - data: null

model: ??? # with ordered classes. For a cohort it must be a run
"off": null # one person's recording off medication, or a folder of them
"on": null
height_m: null
delta: 0.02 # a change in score must exceed this, as well as the test-retest error
output: null # a folder; null: response, or for a cohort RUN/response
data:
  root: null # without off and on: where the run's cohort is now; data=NAME takes another cohort
classes: {} # as for evaluate

hydra:
  help:
    header: The change from off to on medication, for one person or for a run's whole cohort.
