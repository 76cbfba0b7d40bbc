# @package _global_
# Your own cohort. For anything but side-view walks, add preprocess=clip.
defaults:
  - /preprocess: walk
  - _self_

data:
  _target_: pdnet.datasets.manifest.Manifest
  manifest: ??? # CSV or Excel, with path, subject and a label column
  root: null # where its paths start; null: the manifest's folder
  label: label # the column to learn, or several as [gait,total]. A table with no `label` may have rater columns in its place
  subject: subject # the column that names the person
  order: null # text classes from least to most severe; numbers order themselves
  thresholds: null # group a score: [10, 32] gives up to 10, up to 32, and above
  use_folds: true # false ignores a fold column
  visits: null # true makes each visit one sample, and false each row; null: visits if the column `activity` names two or more
  reading: # for rows that leave these blank
    layout: null # for rows that leave it blank; +data.reading.joints.THEIRS=OURS renames a joint
    fps: null # for rows that leave it blank; data.reading.true_fps=120 gives the true rate of slow motion
    units: null
    channels: null
    size_px: null
    # and data.reading.true_fps=120 for slow motion, or +data.reading.joints.THEIRS=OURS
  video:
    target: body # or hands
    model: null # the pose estimator's model file, as for backend.model
