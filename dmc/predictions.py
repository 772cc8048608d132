"""What is known about a cell without sampling. Each entry becomes a variable of the store."""

import math

from dmc.models import Quartic
from dmc.settings import Settings

PREDICTIONS = {
    "reference_energy": "E_DMC(T), with the nodes of the trial function imposed",
    "fixed_node_energy": "limit of E_DMC(T) for large T",
    "ground_energy": "ground-state energy",
    "predicted_mean": "mean of energy for infinitely many walkers, at this time step",
    "predicted_variance": "variance of energy, to leading order in 1/N",
}


def predict(settings: Settings) -> dict[str, float]:
    """The `PREDICTIONS` for these settings, NaN where they are unknown."""
    known = dict.fromkeys(PREDICTIONS, math.nan)
    model = settings.model
    if spectrum := model.spectrum():
        known["reference_energy"] = float(spectrum.energy_at(settings.final_time))
        known["fixed_node_energy"] = known["ground_energy"] = spectrum.ground_energy
    if (energy := model.known_energy()) is not None:
        known["ground_energy"] = energy
    if isinstance(model, Quartic) and settings.propagator in ("exact", "alfonsi"):
        known |= _predict_chain(model, settings)
    return known


def _predict_chain(model: Quartic, settings: Settings) -> dict[str, float]:
    from dmc.theory.chain import limiting_variance, predicted_mean

    chain = {
        name: getattr(settings, name) for name in ("propagator", "weights", "final_time", "steps")
    }
    known = {"predicted_mean": predicted_mean(model.omega, model.theta, **chain)}
    is_the_papers_selection = settings.resampler == "multinomial" and not settings.ess_threshold
    if settings.sampling == "random" and (is_the_papers_selection or settings.blocks == 1):
        limit = limiting_variance(
            model.omega, model.theta, **chain, reconfigurations=settings.blocks - 1
        )
        known["predicted_variance"] = limit / settings.walkers
    return known
