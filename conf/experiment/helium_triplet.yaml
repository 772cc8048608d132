# @package _global_
# Helium's 2³S state, extrapolated to δt = 0.
defaults:
  - override /model: helium_triplet
walkers: 1024
final_time: 200
burn_in: 40
reconfigurations: 99
resampler: systematic
weights: trapezoid
realisations: 32
estimator: energy_average_weighted
extrapolate: dt
hydra:
  sweeper:
    params:
      dt: 0.01,0.02,0.04,0.08
