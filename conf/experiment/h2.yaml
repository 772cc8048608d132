# @package _global_
# The hydrogen molecule at 1.4 bohr, extrapolated to δt = 0.
defaults:
  - override /model: h2
walkers: 1024
final_time: 200
burn_in: 15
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
