# Hydrogen's 2p state, held by its node. The trial function is exact at alpha=0.5.
coordinates: [x, y, z]
definitions:
  r: sqrt(x^2 + y^2 + z^2)
potential: -1/r
trial: z*exp(-alpha*r)
exact_energy: -0.125
alpha: 0.45
