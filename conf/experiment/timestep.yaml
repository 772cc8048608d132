# @package _global_
# The paper's error against the time step: of first order, and smaller with Alfonsi's scheme.
model:
  theta: 2.0
walkers: 5000
reconfigurations: 30
realisations: 300
trace_points: 0
hydra:
  sweeper:
    params:
      dt: 0.005,0.01,0.02,0.04,0.0625,0.1
      propagator: exact,alfonsi
