# Lin et al.'s feature group III.
_target_: pdnet.models.selectors.AucSelector
alpha: 0.05
threshold: 0.6
keep: 0.5 # at most this share of the significant features, best AUC first
