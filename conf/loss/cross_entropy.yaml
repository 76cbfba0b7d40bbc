_target_: null # any loss class or function, in place of kind; further keys are its arguments
kind: cross_entropy
class_weights: 1.0 # the power of inverse class frequency: 0 for none, 1 for balanced classes
label_smoothing: 0.05
