"""What the engine asks of a system."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from dmc.models.evaluator import Evaluator
from dmc.random.noise import Noise
from dmc.random.stream import Stream
from dmc.values import declared
from dmc.walkers import Walkers

if TYPE_CHECKING:
    from dmc.theory.spectrum import Spectrum


class Model(ABC):
    """A Hamiltonian H = −½Δ + V in d dimensions, with a trial function ψ_I."""

    best_propagator = "metropolis"

    @property
    @abstractmethod
    def dimension(self) -> int: ...

    @property
    def parameter_values(self) -> dict[str, float]:
        """The numbers that a study can sweep."""
        return {name: getattr(self, name) for name in declared(self)}

    @property
    @abstractmethod
    def definition(self) -> dict[str, Any]:
        """All else that decides the samples, as plain values."""

    @abstractmethod
    def evaluator(self) -> Evaluator: ...

    @abstractmethod
    def start(self, walkers: Walkers, stream: Stream, noise: Noise) -> None:
        """Draw the positions from ψ_I², and set their local energies."""

    @property
    def energy_floor(self) -> float | None:
        """A lower bound on E_L. The weights leave it out, so that g ≤ 1."""
        return None

    def spectrum(self) -> "Spectrum | None":
        """The levels of H with the nodes of ψ_I imposed, where they can be computed."""
        return None

    def known_energy(self) -> float | None:
        """E₀, where it is known from elsewhere."""
        return None

    def check(self) -> None:
        """Raise a ValueError for a fault that only sampling shows."""
