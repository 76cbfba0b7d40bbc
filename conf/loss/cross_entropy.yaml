_target_: null # any loss class or function, in place of kind; further keys are its arguments
kind: cross_entropy # cross_entropy, or ordinal for ordered classes
class_weights: 1.0 # the power of inverse class frequency: 0 for none, 1 for balanced classes
label_smoothing: 0.05 # the share of each target that is spread over all classes
