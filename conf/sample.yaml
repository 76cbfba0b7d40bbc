defaults:
  - command
  - writing
  - _self_

output: . # the folder for simulated_walk.npz and simulated_turn.npz

hydra:
  help:
    header: Write a simulated walk and a simulated turn, with which to try the other commands.
