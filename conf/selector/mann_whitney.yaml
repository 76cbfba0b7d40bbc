# Lin et al.'s feature group I.
_target_: pdnet.models.selectors.MannWhitneySelector
alpha: 0.05 # the significance level of the Mann-Whitney test
