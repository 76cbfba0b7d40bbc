# Han et al.'s protocol: one test set, scored by five networks from five-fold training on the others.
defaults:
  - kfold
  - _self_

protocol: fixed
test_subjects: null # a list of people; null draws test_share of them, stratified
test_share: 0.2 # the share of the people who are drawn for the test set
members: 5
