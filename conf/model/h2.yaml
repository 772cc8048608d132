# The hydrogen molecule, with its nuclei fixed and their repulsion included.
coordinates: [x1, y1, z1, x2, y2, z2]
definitions:
  a1: sqrt(x1^2 + y1^2 + (z1 - bond_length/2)^2)
  b1: sqrt(x1^2 + y1^2 + (z1 + bond_length/2)^2)
  a2: sqrt(x2^2 + y2^2 + (z2 - bond_length/2)^2)
  b2: sqrt(x2^2 + y2^2 + (z2 + bond_length/2)^2)
  r12: sqrt((x1 - x2)^2 + (y1 - y2)^2 + (z1 - z2)^2)
  # The nuclear cusps ask for zeta = 1 + exp(-zeta*bond_length): two rounds of that iteration.
  zeta: 1 + exp(-bond_length*(1 + exp(-bond_length)))
  orbital1: exp(-zeta*a1) + exp(-zeta*b1)
  orbital2: exp(-zeta*a2) + exp(-zeta*b2)
  jastrow: r12/(2*(1 + beta*r12))
  # The bond draws the electrons in.
  pull1: contraction/(1 + 0.3*(x1^2 + y1^2 + z1^2))
  pull2: contraction/(1 + 0.3*(x2^2 + y2^2 + z2^2))
potential: 1/bond_length + 1/r12 - 1/a1 - 1/b1 - 1/a2 - 1/b2
trial: orbital1*orbital2*exp(jastrow + pull1 + pull2)
exact_energy: -1.174475714
exact_energy_at: {bond_length: 1.4}
bond_length: 1.4
beta: 0.3
contraction: 0.6
