defaults:
  - command
  - writing
  - _self_

output: . # the folder for simulated_walk.npz, simulated_turn.npz and simulated_rise.npz

hydra:
  help:
    header: Write a simulated walk, turn and rise, with which to try the other commands.
