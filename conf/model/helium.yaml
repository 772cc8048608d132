# The helium atom, with a Padé–Jastrow trial function.
coordinates: [x1, y1, z1, x2, y2, z2]
definitions:
  r1: sqrt(x1^2 + y1^2 + z1^2)
  r2: sqrt(x2^2 + y2^2 + z2^2)
  r12: sqrt((x1 - x2)^2 + (y1 - y2)^2 + (z1 - z2)^2)
  jastrow: r12/(2*(1 + beta*r12))
potential: 1/r12 - 2/r1 - 2/r2
# The exponent meets all three cusps. The polynomial lets a far electron see a screened nucleus.
trial: (1 + screening*(r1^2 + r2^2))*exp(jastrow - 2*r1 - 2*r2)
exact_energy: -2.903724377
beta: 0.5
screening: 0.15
