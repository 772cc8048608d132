# @package _global_
# The paper's variance over time with no selection, whose minimum t* suggests ν = T/t*.
model:
  theta: 2.0
walkers: 5000
dt: 0.005
resampler: none
reconfigurations: 0
realisations: 300
trace_points: 200
