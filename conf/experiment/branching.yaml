# @package _global_
# The paper's guess that branching beats a fixed number of walkers, put to the test.
walkers: 1000
realisations: 2000
trace_points: 20
hydra:
  sweeper:
    params:
      resampler: multinomial,residual,systematic,branching
      reconfigurations: 20,200
