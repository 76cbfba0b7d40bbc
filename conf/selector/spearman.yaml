# Lin et al.'s feature group II.
_target_: pdnet.models.selectors.SpearmanSelector
alpha: 0.05 # the significance level of the Mann-Whitney test
threshold: 0.6 # of two features that correlate above this, the more significant is kept
