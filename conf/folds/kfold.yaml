# Stratified k-fold by person.
protocol: kfold # kfold, loso, fixed, leave_one_site_out or across_sites; folds=NAME sets it
k: 5 # the number of folds; with local_people, the number of parts in which each site is tested
repeats: 1 # each repeat deals the people anew
inner_k: 5 # a fold's other people are cut into this many parts, and one validates
members: 1 # how many of those parts take a turn to validate; each turn trains one network
train_people: null # the most people that a fold learns from, validation people included; null: all
local_people: null # with leave_one_site_out, how many of the test site's people train too: a number, or all
seed: 0 # the seed by which people are assigned to folds
locked_share: null # of the people, who are in no fold; `pdnet evaluate run=RUN locked=true` scores them
locked_subjects: null # or a list of those people
