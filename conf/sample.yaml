defaults:
  - command
  - writing
  - _self_

output: . # the folder for simulated_walk.npz and the others

hydra:
  help:
    header: Write a simulated walk, turn, rise, hand opening and leg agility, with which to try the other commands.
