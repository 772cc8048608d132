# @package _global_
# E₀ of the quartic model to about six digits, from samples alone.
# The exact propagator with trapezoid weights leaves only even powers of δt, and three are fitted.
# Under SQMC few large populations beat many small ones.
propagator: exact
weights: trapezoid
sampling: sqmc
walkers: 131072
final_time: 8
burn_in: 3.5
realisations: 10
estimator: energy_average_weighted
extrapolate: dt
hydra:
  sweeper:
    params:
      dt: 0.005,0.01,0.016,0.02,0.025
