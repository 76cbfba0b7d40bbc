_target_: pdnet.pose.backends.MediaPipe
target: body # or hands
model: null # a .task file, or the wheel of mediapipe 0.10.21; null fetches that wheel once
max_people: 3 # or hands
min_confidence: 0.3 # a detection with a lower score is dropped
