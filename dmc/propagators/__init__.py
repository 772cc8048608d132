"""The mutation step. To add a scheme, subclass `Propagator` and name it in `PROPAGATORS`."""

from dmc.propagators.base import Propagator
from dmc.propagators.euler import Euler
from dmc.propagators.metropolis import Metropolis
from dmc.propagators.radial import Alfonsi, Exact

PROPAGATORS: dict[str, type[Propagator]] = {
    "exact": Exact,
    "alfonsi": Alfonsi,
    "euler": Euler,
    "metropolis": Metropolis,
}


def bias_powers(propagator: str, weights: str, count: int) -> tuple[int, ...]:
    """The first `count` powers of δt in the bias. The first is the method's order."""
    order = 2 if PROPAGATORS[propagator].exact_in_law and weights == "trapezoid" else 1
    return tuple(order * term for term in range(1, count + 1))
