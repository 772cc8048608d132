# @package _global_
# The paper's error against the number of walkers, for both schemes: it falls as 1/√N.
model:
  theta: 0.5
dt: 0.005
reconfigurations: 50
realisations: 2000
trace_points: 0
hydra:
  sweeper:
    params:
      walkers: 100,250,630,1600,4000
      propagator: exact,alfonsi
