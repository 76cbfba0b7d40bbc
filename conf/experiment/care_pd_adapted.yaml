# @package _global_
# CARE-PD's in-domain adaptation (MIDA): as care_pd_leave_one_out, but the test cohort's other people train too.
defaults:
  - care_pd_leave_one_out

folds:
  local_people: all
