# Any torch scheduler can stand here. Further keys are its arguments, and Lightning's interval, frequency and monitor.
# This one warms up over a tenth of the steps; +scheduler.warm_up=SHARE changes that.
_target_: pdnet.training.optimizing.WarmupCosine
