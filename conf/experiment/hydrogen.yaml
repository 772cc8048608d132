# @package _global_
# The hydrogen atom's ground state, extrapolated to δt = 0.
defaults:
  - override /model: hydrogen
walkers: 1024
final_time: 400
burn_in: 20
reconfigurations: 199
resampler: systematic
weights: trapezoid
realisations: 32
estimator: energy_average_weighted
extrapolate: dt
hydra:
  sweeper:
    params:
      dt: 0.01,0.02,0.04,0.08
