"""What the walker loop asks of a mutation step."""

from abc import ABC, abstractmethod

from dmc.models.base import Model
from dmc.random.noise import Noise
from dmc.walkers import Walkers

# The share of a step's ∫E_L that is taken at its start; the rest is taken at its end.
QUADRATURES = {"right": 0.0, "trapezoid": 0.5}


class Propagator(ABC):
    """Moves the walkers of one realisation along dX = b(X) dt + dW, and weighs their paths."""

    guided = False  # whether its walkers carry the `guide_rows`
    exact_in_law = False  # if so, trapezoid weights leave only even powers of δt in the bias

    def __init__(self, model: Model, dt: float, weights: str) -> None:
        self.model, self.dt = model, dt
        self.at_start = QUADRATURES[weights]

    @staticmethod
    def supports(model: Model) -> bool:
        return True

    @staticmethod
    def check(model: Model, dt: float) -> None:
        """Raise a ValueError if the scheme is not defined at this time step."""

    def prepare(self, walkers: Walkers) -> None:
        """Complete the walkers that the model has started."""

    @abstractmethod
    def move(self, walkers: Walkers, steps: int, noise: Noise) -> None:
        """Take `steps` steps, and multiply each weight by exp(−∫E_L).

        The result must not depend on how a run is cut into calls: traces change no number.
        """

    def diagnostics(self) -> dict[str, float]:
        return {"node_crossings": 0.0}
