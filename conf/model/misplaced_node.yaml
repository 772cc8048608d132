# The paper's well at θ = 2, with a trial function that has false nodes at ±node.
coordinates: [x]
potential: x^2/2 + 2*x^4
trial: x*(node^2 - x^2)*exp(-alpha*x^2/2)
exact_energy: 3.2928678214
node: 1.4
alpha: 3.0
