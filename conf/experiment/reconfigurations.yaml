# @package _global_
# The paper's error and variance against the number of reconfigurations: a basin.
model:
  theta: 2.0
walkers: 5000
dt: 0.005
realisations: 300
trace_points: 0
hydra:
  sweeper:
    params:
      reconfigurations: 1,2,5,10,20,30,50,100,200,500
      propagator: exact,alfonsi
