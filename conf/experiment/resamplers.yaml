# @package _global_
# The paper's variance over time, with no selection and with its six ways to resample.
model:
  theta: 2.0
walkers: 1000
dt: 0.005
reconfigurations: 20
realisations: 200
trace_points: 105  # five in each of the 21 blocks
hydra:
  sweeper:
    params:
      resampler: none,multinomial,correlated,residual,stratified,stratified_remainder,systematic
