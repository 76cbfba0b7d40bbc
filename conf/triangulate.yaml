defaults:
  - command
  - writing
  - reading
  - _self_

input: ??? # a folder with one keypoint file, OpenPose folder or video per camera, all starting together
calibration: ??? # Anipose's or Pose2Sim's TOML
output: ??? # an .npz file; the quality checks go beside it
units: m # the unit of the calibration's translations
min_confidence: 0.3 # a keypoint with a lower confidence is not used
max_error_px: 15.0 # above this mean reprojection error, a keypoint's worst view is dropped
max_gap_s: 0.3 # gaps up to this length are filled
median_s: 0.08 # the width of the running median; 0 for none; for tapping use 0
savgol_s: 0.2 # the width of the Savitzky-Golay filter; 0 for none; for tapping use 0.08

hydra:
  help:
    header: Triangulate one person from several cameras.
