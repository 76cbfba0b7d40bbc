# Lin et al.'s feature group III.
_target_: pdnet.models.selectors.AucSelector
alpha: 0.05 # the significance level of the Mann-Whitney test
threshold: 0.6 # the AUC that a feature must reach alone
keep: 0.5 # at most this share of the significant features, best AUC first
