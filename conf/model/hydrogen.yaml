# The hydrogen atom. The trial function misses the cusp, and is exact at alpha=1.
coordinates: [x, y, z]
definitions:
  r: sqrt(x^2 + y^2 + z^2)
potential: -1/r
trial: exp(-alpha*r)
exact_energy: -0.5
alpha: 0.9
