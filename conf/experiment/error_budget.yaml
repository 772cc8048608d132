# @package _global_
# The paper's four errors told apart: fixed node, finite time, time step and finite population.
defaults:
  - override /model: misplaced_node
# Too short a run with too few walkers, so that every error shows.
final_time: 0.3
reconfigurations: 4
realisations: 20000
trace_points: 0
hydra:
  sweeper:
    params:
      walkers: 8,16,32,64,256
      dt: 0.015,0.06
