# Kim et al.
_target_: pdnet.models.selectors.CorrelationPruner
threshold: 0.85 # a feature is dropped if its correlation with an earlier one is above this
