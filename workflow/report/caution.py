"""Reasons to doubt a study's numbers, in words."""

import numpy as np
import xarray as xr

from workflow.analysis import drift, extrapolate, summarise
from workflow.analysis.cells import TIME_AVERAGES, chosen_estimator, snapshot, swept_dims
from workflow.analysis.diagnostics import diagnose
from workflow.analysis.fitting import POOR_FIT
from workflow.report.text import cell_labels, with_error

OFTEN = {"cutoff_rate": 0.01, "cap_rate": 0.001}


def cautions(study: xr.Dataset) -> list[str]:
    """One warning for each kind of trouble, naming the worst cell; none if all is well."""
    study = snapshot(study)
    return [*_drift(study), *_no_error_bars(study), *_poor_fits(study), *_safeguards(study)]


def _drift(study: xr.Dataset) -> list[str]:
    if chosen_estimator(study) not in TIME_AVERAGES or "energy_trace" not in study:
        return []
    test = drift(study).compute()
    if not test["drifting"].any():
        return []
    worst, where = _worst(study, abs(test["drift"]).where(test["drifting"]))
    size = with_error(test["drift"].values.flat[worst], test["drift_error"].values.flat[worst])
    return [
        f"The energy still drifts after burn_in, by {size}{where}, so its time average is "
        "biased. Raise burn_in, and final_time with it."
    ]


def _no_error_bars(study: xr.Dataset) -> list[str]:
    if chosen_estimator(study) not in TIME_AVERAGES or study.sizes["realisation"] != 1:
        return []
    summary = summarise(study)
    if not (summary["mean"].notnull() & summary["mean_error"].isnull()).any():
        return []
    return [
        "A time average has no error bar, since its one realisation is too short for reblocking. "
        "Raise final_time or realisations."
    ]


def _poor_fits(study: xr.Dataset) -> list[str]:
    try:
        p_value = extrapolate(study, study.attrs.get("extrapolate", ""))["p_value"].compute()
    except ValueError:  # none was asked for, or the table says why there is none
        return []
    poor = p_value * p_value.count() < POOR_FIT  # among many fits, some look poor by chance
    if not poor.any():
        return []
    worst, where = _worst(study, -p_value.where(poor))
    return [
        f"The extrapolation fits poorly, with p = {p_value.values.flat[worst]:.1g}{where}, so its "
        "error bar may be too small. Leave out the coarsest points or add finer ones."
    ]


def _safeguards(study: xr.Dataset) -> list[str]:
    rates = diagnose(study)[list(OFTEN)].compute()
    messages = {
        "cutoff_rate": "The local energy was cut off in {rate:.1%} of moves{where}, which biases "
        "the energy. Lower dt or improve the trial function.",
        "cap_rate": "Branching capped the copies of {rate:.1%} of walkers{where}, which biases "
        "the energy. Reconfigure more often or improve the trial function.",
    }
    found = []
    for name, message in messages.items():
        if (rates[name] > OFTEN[name]).any():
            worst, where = _worst(study, rates[name].where(rates[name] > OFTEN[name]))
            found.append(message.format(rate=rates[name].values.flat[worst], where=where))
    return found


def _worst(study: xr.Dataset, severity: xr.DataArray) -> tuple[int, str]:
    """The flat index of the greatest severity, and words for all places where it is not NaN."""
    worst = int(np.nanargmax(severity.values))
    label = cell_labels(study, [dim for dim in swept_dims(study) if dim in severity.dims])[worst]
    others = int(severity.count()) - 1
    return worst, f" at {label}" * bool(label) + f" (the worst of {others + 1:,})" * bool(others)
