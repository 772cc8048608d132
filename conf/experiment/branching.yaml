# @package _global_
# The paper's guess that branching beats a fixed number of walkers, put to the test.
walkers: 1000
dt: 0.01
realisations: 2000
trace_points: 20
hydra:
  sweeper:
    params:
      resampler: multinomial,correlated,stratified_remainder,systematic,branching
      reconfigurations: 20,200
