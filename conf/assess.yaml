defaults:
  - command
  - writing
  - reading
  - sensors
  - _self_

input: ??? # a manifest with path, subject, session and activity, and perhaps date, medication and side
output: ??? # a folder for visits.csv and the pages; a second run into it does only what is new
models: {} # +models.walk=RUN gives an activity its model, in place of any shipped one; +models.tapping=null gives it none
coverage: 0.9 # how often a score's interval holds a clinician's rating
trimmed: false # each recording of a turn or a rise is trimmed as in training, and is not searched for its events
simulated: false # label the pages as simulated data; the files of pdnet sample are labelled without it

hydra:
  help:
    header: Score and measure every visit in a manifest, and write a page for each person.
