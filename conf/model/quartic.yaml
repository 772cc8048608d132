# The paper's model: V = ω²x²/2 + θx⁴ on odd functions.
builtin: quartic
omega: 1.0
theta: 2.0
