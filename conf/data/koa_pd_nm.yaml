# @package _global_
defaults:
  - /preprocess: walk
  - _self_

data:
  _target_: pdnet.datasets.koa_pd_nm.KoaPdNm
  root: data/koa_pd_nm # the cohort's folder
  target: group # group: NM, KOA, PD; severity: healthy, mild, moderate_or_severe
