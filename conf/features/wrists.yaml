# What is read of sensors at both wrists, by a classical model and by model=siamese_wrists.
kind: wrists # the set of features
tasks: null # such as [Relaxed1,StretchHold]; null: all that most files have
sensors: null # of accelerometer and gyroscope; null: likewise
