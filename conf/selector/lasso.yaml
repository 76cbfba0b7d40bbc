# Deng et al. The penalty is chosen inside each training fold.
_target_: pdnet.models.selectors.LassoSelector
penalties: 128 # how many penalties are tried
least: 0.05 # the lowest penalty, as a share of the one that selects nothing
