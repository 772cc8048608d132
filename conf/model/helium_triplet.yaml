# Helium's 2³S state, with its exact node r1 = r2.
coordinates: [x1, y1, z1, x2, y2, z2]
definitions:
  r1: sqrt(x1^2 + y1^2 + z1^2)
  r2: sqrt(x2^2 + y2^2 + z2^2)
  r12: sqrt((x1 - x2)^2 + (y1 - y2)^2 + (z1 - z2)^2)
  # The 2s orbital meets the nuclear cusp whatever its decay rate.
  outer1: (1 - (2 - alpha)*r1)*exp(-alpha*r1)
  outer2: (1 - (2 - alpha)*r2)*exp(-alpha*r2)
  jastrow: r12/(4*(1 + beta*r12))
potential: 1/r12 - 2/r1 - 2/r2
trial: (exp(-2*r1)*outer2 - exp(-2*r2)*outer1)*exp(jastrow)
exact_energy: -2.175229378
alpha: 0.65
beta: 0.5
