# @package _global_
# Error against CPU time, for the paper's method and for each improvement.
# Each column below is a method. A curve levels off where it meets the bias of its time step.
realisations: 100
trace_points: 20
zip: [weights, sampling, ess_threshold, dt]
hydra:
  sweeper:
    params:
      walkers: 256,1024,4096,16384
      weights:       [right,  right,  right,  trapezoid, right, trapezoid]
      sampling:      [random, random, random, random,    sqmc,  sqmc]
      ess_threshold: [null,   null,   0.8,    null,      null,  null]
      dt:            [0.005,  0.001,  0.005,  0.01,      0.005, 0.005]
