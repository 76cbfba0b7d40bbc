# Lin et al.'s ensemble for data=pads: a classifier for each task.
defaults:
  - logistic
  - _self_

grid:
  C: [0.03, 0.1, 0.3]
inner_k: 5
component_weights: equal
components:
  Relaxed1: ^Relaxed1_
  Relaxed2: ^Relaxed2_
  RelaxedTask1: ^RelaxedTask1_
  RelaxedTask2: ^RelaxedTask2_
  StretchHold: ^StretchHold_
  HoldWeight: ^HoldWeight_
  DrinkGlas: ^DrinkGlas_
  CrossArms: ^CrossArms_
  TouchNose: ^TouchNose_
  Entrainment1: ^Entrainment1_
  Entrainment2: ^Entrainment2_
