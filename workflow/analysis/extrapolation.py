"""The limit of an estimator's mean as δt → 0 or 1/N → 0."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from workflow.analysis.burn_in import with_burn_in
from workflow.analysis.cells import (
    TIME_AVERAGES,
    chosen_estimator,
    dim_of,
    first_known,
    is_model_setting,
    labelled,
    settings,
    true_values,
    unambiguous,
    varying_dims,
)
from workflow.analysis.fitting import GOODNESS, NoEstimate, fit_lines, weighted_fit
from workflow.analysis.form import columns, describe, doubt, log_powers
from workflow.analysis.intervals import NORMAL_MARGIN
from workflow.analysis.naming import limit_name, what_is_known
from workflow.analysis.summary import summarise

MOST_TERMS = 3
REJECTED = 1e-6

LONG_NAMES = {
    "extrapolated_energy": "extrapolated energy",
    "extrapolated_error": "standard error of the extrapolated energy, with the doubt about the fit",
    "extrapolated_low": "lower end of the 95% interval of the extrapolated energy",
    "extrapolated_high": "upper end of the 95% interval of the extrapolated energy",
    "extrapolated_doubt": "part of that error which is doubt about the form of the fit",
    "extrapolated_name": "what the extrapolated energy is",
    "extrapolated_form": "the fitted terms",
    **GOODNESS,
    "power": "power of δt or 1/N in each fitted term",
    "log_power": "power of ln δt in each fitted term",
    "coefficient": "coefficient of each fitted term",
    "excess": "mean minus extrapolated energy",
    "excess_error": "standard error of the mean minus the extrapolated energy",
}


def extrapolate(
    study: xr.Dataset,
    over: str = "dt",
    estimator: str | None = None,
    terms: int | None = None,
    *,
    burn_in: float | None = None,
) -> xr.Dataset:
    """The energy in the limit of short steps or many walkers, from a `study` that sweeps `over`.

    It fits E + Σ cₖ x^pₖ to the cells' means, for every combination of the other dimensions. With
    `over="dt"`, x is the time step that was taken and the powers are those of the method; with
    `over="walkers"`, x is 1/N and the powers are 1, 2, 3, …. `terms` counts the powers: by
    default as many as leave one degree of freedom, at least 1 and at most 3. `estimator` and
    `burn_in` are as in `summarise`.

    Returns `extrapolated_energy`, `extrapolated_error`, `extrapolated_low`, `extrapolated_high`,
    `chi_squared`, `degrees_of_freedom`, `p_value`, and `power`, `log_power` and `coefficient`
    along `term`. The error includes `extrapolated_doubt`, for the terms that the fit leaves out.
    `extrapolated_form` lists those that it has, and `extrapolated_name` is "E₀" only if the limit
    is known to be that. An energy that cannot be trusted is NaN, and `reason` says why.
    """
    study = with_burn_in(unambiguous(study), burn_in)
    return limit_and_excess(study, over, estimator, terms).drop_dims(dim_of(study, over))


def limit_and_excess(
    study: xr.Dataset, over: str, estimator: str | None = None, terms: int | None = None
) -> xr.Dataset:
    """What `extrapolate` returns, and each cell's distance from the limit."""
    if over not in ("dt", "walkers"):
        raise ValueError(f"can extrapolate over dt or walkers, not {over!r}")
    dim, name = dim_of(study, over), chosen_estimator(study, estimator)
    size = study.sizes[dim]
    if terms is not None and terms not in range(1, size):
        raise ValueError(f"with {size} values of {over}, terms must be from 1 to {size - 1}")
    most = int(terms or MOST_TERMS)
    summary = summarise(study, name).variables
    inputs = [summary[key] for key in ("mean", "mean_error", "mean_dof")]
    # One more power than is fitted, to judge the form by.
    integers = [xr.Variable((), power) for power in range(1, most + 2)]
    powers = bias_orders(study, most + 1) if over == "dt" else integers
    inputs += [small_parameter(study, over), *what_is_known(study), *powers]
    vectors = dict.fromkeys(("power", "log_power", "coefficient"), ("term", most))
    vectors |= dict.fromkeys(("excess", "excess_error"), (dim, size))
    confounders = _confounders(study, over, name)
    fit = partial(_fit_limit, over=over, estimator=name, terms=terms, confounders=confounders)
    texts = ["extrapolated_name", "extrapolated_form"]
    results = fit_lines(fit, inputs, [dim], list(LONG_NAMES), vectors, texts)
    return labelled(study, results, LONG_NAMES, estimator=name, over=over)


def small_parameter(study: xr.Dataset, over: str) -> xr.Variable:
    """δt or 1/N."""
    values = true_values(study, over)
    return values if over == "dt" else 1 / values


def fitted_curve(limit: xr.Dataset, x: np.ndarray) -> np.ndarray:
    """One line's fitted energy at these values of δt or 1/N."""
    fitted = limit["power"].notnull().values
    coefficients = np.append(limit["extrapolated_energy"], limit["coefficient"].values[fitted])
    return columns(x, limit["power"].values[fitted]) @ coefficients


def bias_orders(study: xr.Dataset, count: int) -> list[xr.Variable]:
    """Per cell, the first power of δt in the bias, the second, and so on."""
    from dmc.propagators import bias_powers  # loads the compiler, which nothing else here needs

    def powers(propagator: str, weights: str, has_nodes: float, order: float) -> np.ndarray:
        # A store that does not say is taken to have nodes.
        declared = np.array(
            bias_powers(str(propagator), str(weights), count, has_nodes != 0), float
        )
        # Without a trial function, a wall or a pole in V brings lower powers, in steps of ½.
        return order + np.arange(count) / 2 if order < declared[0] else declared

    table = xr.apply_ufunc(
        powers,
        *(study[name].variable.compute().astype(object) for name in ("propagator", "weights")),
        *(first_known(study, name).compute() for name in ("has_nodes", "diffusion_order")),
        output_core_dims=[["term"]],
        vectorize=True,
    )
    return [table[..., term] for term in range(count)]


def _confounders(study: xr.Dataset, over: str, estimator: str) -> list[str]:
    """The settings that change along with `over` and move the limit or the expansion."""
    moving = {"propagator", "weights", "dt"} - {over}
    if estimator not in TIME_AVERAGES:
        moving.add("final_time")
    if over == "walkers":
        moving |= {"resampler", "reconfigurations", "sampling", "ess_threshold"}
    dim = dim_of(study, over)
    return [
        name
        for name in settings(study)
        if name in moving or is_model_setting(study, name)
        if dim in varying_dims(study, name)
    ]


def _fit_limit(
    mean: np.ndarray,
    error: np.ndarray,
    dof: np.ndarray,
    x: np.ndarray,
    unfinished: np.ndarray,
    node_error: np.ndarray,
    *orders: np.ndarray,
    over: str,
    estimator: str,
    terms: int | None,
    confounders: list[str],
) -> dict[str, Any]:
    if confounders:
        raise NoEstimate(f"{' and '.join(confounders)} also varies along the fit")
    usable = np.isfinite(mean) & np.isfinite(error)
    points = len(set(x[usable]))
    terms = int(terms or np.clip(points - 2, 1, MOST_TERMS))
    if points <= terms:
        raise NoEstimate(f"the fit needs {terms + 1} points with error bars and has {points}")
    *powers, next_power = (order[usable][0] for order in orders[: terms + 1])
    data = mean[usable], error[usable], dof[usable]
    fit = weighted_fit(columns(x[usable], powers), *data)
    found = fit.goodness() | {"extrapolated_form": describe(powers, over)}
    if fit.p_value < REJECTED:
        reason = (
            f"the data reject the fit (χ²/dof = {fit.chi_squared:.0f}/{fit.degrees_of_freedom}): "
            "leave out the coarsest points or add terms"
        )
        return found | {"reason": reason}

    energy, noise, low, _ = fit.estimate(0, "limit").values()
    form_error = doubt(x[usable], powers, next_power, *data)
    total, margin = np.hypot(noise, form_error), np.hypot(energy - low, NORMAL_MARGIN * form_error)
    # A cell's mean is also part of the limit, so the two are correlated.
    own_share = np.zeros_like(mean)
    own_share[usable] = fit.influence[0]
    excess_variance = total**2 + (1 - 2 * own_share) * error**2
    padding = np.full(len(orders) - 1 - terms, np.nan)
    return found | {
        "extrapolated_energy": energy,
        "extrapolated_error": total,
        "extrapolated_low": energy - margin,
        "extrapolated_high": energy + margin,
        "extrapolated_doubt": form_error,
        "extrapolated_name": limit_name(
            over, estimator, unfinished[usable].max(), node_error[usable].max(), total
        ),
        "power": np.append(powers, padding),
        "log_power": np.append(log_powers(powers), padding),
        "coefficient": np.append(fit.coefficients[1:], padding),
        "excess": mean - energy,
        "excess_error": np.sqrt(np.maximum(excess_variance, 0)),
    }
