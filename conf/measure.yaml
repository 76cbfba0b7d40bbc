defaults:
  - command
  - writing
  - reading
  - sensors
  - _self_

task: ??? # walk, gait3d, turn, tapping, hand_opening, pronation, toe_tapping, leg_agility, repeated, tremor or tug
input: ??? # a file, or a folder of recordings
output: ??? # a CSV file
plots: true # OUTPUT.png, or for several recordings a folder OUTPUT_plots

height_m: null # walk: gives metres; without it, lengths are in body heights

parts: [hips, shoulders] # turn: whose rotation is measured; knees too
min_angle_deg: 45.0 # turn: smaller ones are not listed
trimmed: false # turn: each recording is one turn, from its first frame to its last
lifter: auto # turn in 2D: auto finds turns with a lifter and sizes them with remap_turns_v2; a lifter's name or folder does both
focal_px: null # turn: with size_px, corrects for where the person is in the picture

distance: null # repeated: the two joints whose distance is measured, such as [left_wrist,right_wrist]
angle: null # repeated: three joints, with the angle at the middle one, such as [left_hip,left_knee,left_ankle]

band_hz: [3.0, 12.0] # tremor: where its peak is looked for
at: null # tremor: a joint or a sensor's site, such as ankle or left_wrist; null: the wrists, or a hand's fingertip

phases: null # tug: a CSV file for phase, start_s and end_s

hydra:
  help:
    header: Measure each recording, with units in the column names.
