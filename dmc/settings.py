"""The settings of one simulation, which is one cell of a study."""

import dataclasses
import functools
import json
from typing import Any

from dmc.models import Model, Quartic
from dmc.propagators import PROPAGATORS
from dmc.propagators.base import QUADRATURES
from dmc.resampling import RESAMPLERS
from dmc.values import Choice, Optional, declared, read_fields, real, setting, whole

MOST_WALKERS = 10**9
MOST_STEPS = 10**12


def step_count(final_time: float, dt: float) -> int:
    """K, the whole number of steps that comes nearest to T/δt."""
    return max(1, round(min(final_time / dt, MOST_STEPS)))


def derived_defaults(model: Model | type[Model], final_time: Any) -> dict[str, Any]:
    """The values of the settings that are left unset."""
    return {"propagator": model.best_propagator, "burn_in": final_time / 2}


@dataclasses.dataclass(frozen=True)
class Settings:
    """Validated and canonical: 2 and 2.0, or a default and its value, make equal settings.

    A field added here gets its config key, help, dimension and coordinate with no more work. Its
    default must keep the earlier behaviour, and no default may ever change: see `stream_key`.
    """

    model: Model = dataclasses.field(default_factory=Quartic)
    walkers: int = setting(5000, whole(1, MOST_WALKERS), "number of walkers N")
    dt: float = setting(0.005, real(above=0), "time step δt")
    final_time: float = setting(5.0, real(above=0), "final time T")
    reconfigurations: int = setting(20, whole(0, MOST_STEPS), "number of reconfigurations ν − 1")
    propagator: str = setting(
        None, Optional(Choice(PROPAGATORS.keys)), "mutation scheme", unset="the model's best"
    )
    resampler: str = setting(
        "multinomial", Choice(lambda: ["none", *RESAMPLERS, "branching"]), "selection scheme"
    )
    weights: str = setting("right", Choice(QUADRATURES.keys), "quadrature of ∫E_L")
    ess_threshold: float | None = setting(
        None, Optional(real(above=0, at_most=1)), "ESS/N below which to reconfigure"
    )
    sampling: str = setting("random", Choice(lambda: ["random", "sqmc"]), "source of randomness")
    burn_in: float = setting(
        None, Optional(real(at_least=0)), "time at which averages start", unset="T/2"
    )
    seed: int = setting(0, whole(0, 2**63 - 1), "seed of the random streams")

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise ValueError(f"model must be a Quartic or a FormulaModel, not {self.model!r}")
        read_fields(self)
        for name, default in derived_defaults(self.model, self.final_time).items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, default)
        self._check_times()
        self._check_methods()

    @property
    def steps(self) -> int:
        """K."""
        return step_count(self.final_time, self.dt)

    @property
    def time_step(self) -> float:
        """T/K, the step that is taken. It differs from `dt` if that does not divide T."""
        return self.final_time / self.steps

    @property
    def blocks(self) -> int:
        """ν: a selection may follow each of the steps ⌊nK/ν⌋, for 0 < n < ν."""
        if self.has_fixed_schedule:
            return self.reconfigurations + 1
        return 1 if self.resampler == "none" else self.steps

    @property
    def has_fixed_schedule(self) -> bool:
        return self.resampler != "none" and self.sampling != "sqmc" and self.ess_threshold is None

    @functools.cached_property
    def stream_key(self) -> str:
        """The values that differ from their defaults, so that a new setting changes no stream."""
        defaults = {name: field.default for name, field in declared(self).items()}
        defaults |= derived_defaults(self.model, self.final_time)
        values = {name: getattr(self, name) for name in defaults}
        changed = {name: value for name, value in values.items() if value != defaults[name]}
        return json.dumps(
            [self.model.definition, self.model.parameter_values, changed], sort_keys=True
        )

    def _check_times(self) -> None:
        span = f"final_time={self.final_time:g}"
        if self.dt > self.final_time:
            raise ValueError(f"dt={self.dt:g} is longer than {span}")
        if self.final_time / self.dt > MOST_STEPS:
            raise ValueError(f"{span} at dt={self.dt:g} is past the limit of {MOST_STEPS:,} steps")
        if self.blocks > self.steps:
            raise ValueError(
                f"reconfigurations={self.reconfigurations} needs at least {self.blocks} steps, "
                f"but {span} at dt={self.dt:g} has {self.steps}"
            )
        if self.burn_in > self.final_time:
            raise ValueError(f"burn_in={self.burn_in:g} is later than {span}")

    def _check_methods(self) -> None:
        if not PROPAGATORS[self.propagator].supports(self.model):
            working = [name for name, kind in PROPAGATORS.items() if kind.supports(self.model)]
            raise ValueError(
                f"propagator={self.propagator} does not apply to this model; "
                f"choose from {', '.join(working)}"
            )
        PROPAGATORS[self.propagator].check(self.model, self.time_step)
        if self.resampler == "correlated_unit" and self.model.energy_floor is None:
            raise ValueError(
                "resampler=correlated_unit needs a lower bound on the local energy, which this "
                "model does not have; use correlated, or any other resampler"
            )
        if self.sampling == "sqmc" and self.model.dimension > 1:
            raise ValueError(
                f"sampling=sqmc needs a one-dimensional model, and this one has "
                f"{self.model.dimension} coordinates; use sampling=random"
            )
        if self.sampling == "sqmc" and (
            self.resampler in ("none", "branching") or self.ess_threshold is not None
        ):
            raise ValueError(
                "sampling=sqmc selects N walkers at every step, so it goes with neither "
                "resampler=none, resampler=branching nor ess_threshold; those need sampling=random"
            )
