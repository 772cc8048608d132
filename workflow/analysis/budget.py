"""The paper's four sources of error, told apart."""

import xarray as xr

from workflow.analysis.cells import first_known, labelled, unambiguous, varying_dims
from workflow.analysis.extrapolation import limit_and_excess
from workflow.analysis.summary import summarise

PARTS = {
    "fixed_node": "fixed-node error",
    "finite_time": "finite-time error",
    "finite_step": "time-step error",
    "finite_population": "finite-population bias",
    "total": "mean minus ground energy",
    "noise": "standard deviation of one realisation",
}
LONG_NAMES = PARTS | {f"{name}_error": f"standard error of {text}" for name, text in PARTS.items()}


def error_budget(study: xr.Dataset) -> xr.Dataset:
    """Split the error of `energy`, in each cell of a `study`, into its four sources.

        E₀ ─fixed_node→ E_DMC(∞) ─finite_time→ E_DMC(T) ─finite_step→ N = ∞ ─finite_population→ mean

    Returns the signed errors from the trial function's nodes (`fixed_node`), from `final_time`
    (`finite_time`), from `dt` (`finite_step`) and from `walkers` (`finite_population`). They add up
    to `total`, the mean minus the ground energy E₀. `noise` is the standard deviation of one
    realisation. Each has a standard error in `*_error`, which is zero for what theory gives.

    The mean for infinitely many walkers is `predicted_mean` where that is known, and else
    extrapolated over `walkers`. A part that cannot be had is NaN.
    """
    study = unambiguous(study)
    summary = summarise(study, "energy").variables
    mean, mean_error = summary["mean"], summary["mean_error"]
    ground, fixed_node, at_final_time = (
        first_known(study, name)
        for name in ("ground_energy", "fixed_node_energy", "reference_energy")
    )
    limit, limit_error, excess_error = summary["predicted_mean"], 0.0, mean_error
    if len(varying_dims(study, "walkers")) == 1:
        fit, known = limit_and_excess(study, "walkers", "energy").variables, limit.notnull()
        limit = limit.where(known, fit["extrapolated_energy"])
        limit_error = fit["extrapolated_error"].where(~known, 0.0)
        excess_error = mean_error.where(known, fit["excess_error"])
    parts = {
        "fixed_node": (fixed_node - ground, 0.0),
        "finite_time": (at_final_time - fixed_node, 0.0),
        "finite_step": (limit - at_final_time, limit_error),
        "finite_population": (mean - limit, excess_error),
        "total": (mean - ground, mean_error),
        "noise": (summary["noise"], summary["noise_error"]),
    }
    variables = {}
    for name, (value, error) in parts.items():
        variables[name] = value.set_dims(mean.sizes)
        variables[f"{name}_error"] = 0 * abs(variables[name]) + error
    return labelled(study, variables, LONG_NAMES, estimator="energy")
