# Cheng et al.: lift, then measure. Nothing is fitted.
_target_: pdnet.models.lifter_model.PretrainedLifter
lifter: simulated_lifter_v2 # a run, a model directory, or this shipped model
parts: null # of hips, knees and shoulders; null: the lifter's own choice
angle: null # swing, the widest rotation one way, or net, the last heading minus the first; null: likewise
