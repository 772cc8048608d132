# @package _global_
# Hydrogen's 2p state, extrapolated to δt = 0.
defaults:
  - override /model: hydrogen_2p
walkers: 1024
final_time: 1600
burn_in: 100
reconfigurations: 199
resampler: systematic
weights: trapezoid
realisations: 32
estimator: energy_average_weighted
extrapolate: dt
hydra:
  sweeper:
    params:
      dt: 0.08,0.16,0.32,0.64
