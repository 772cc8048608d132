"""Whether the energy has settled by `burn_in`, as a time average takes for granted."""

import numpy as np
import xarray as xr
from scipy.special import stdtr

from workflow.analysis import intervals
from workflow.analysis.burn_in import average_start
from workflow.analysis.cells import finished, gather, labelled, swept_dims, unambiguous
from workflow.analysis.fitting import ROUNDING

FALSE_ALARM = 0.01  # per study
EARLY_PART = 0.25
BLOCKS, PIECES_PER_BLOCK = 12, 3
MOST_CORRELATION = 0.2

LONG_NAMES = {
    "drift": "mean energy in the first quarter after burn_in, minus that in the rest",
    "drift_error": "standard error of the drift",
    "p_value": "probability of so large a drift in a settled trace",
    "drifting": "whether the drift is significant, allowing for the number of cells",
}


def drift(study: xr.Dataset, *, burn_in: float | None = None) -> xr.Dataset:
    """Test, in each cell of a `study`, whether `energy_trace` still moves after the time `burn_in`.

    The study must have traces, and `burn_in` is by default its own.

    Returns `drift`, the mean energy in the first quarter after `burn_in` minus that in the rest,
    with `drift_error`, `p_value` and `drifting`, which a settled study of any size shows in some
    cell about once in a hundred. The error comes from the spread of realisations; with only one,
    from blocks of its trace. Where there is no honest error, `p_value` is NaN.
    """
    if "energy_trace" not in study:
        raise ValueError("this study has no energy_trace: run it with traces to test for drift")
    study = unambiguous(study)
    start = average_start(study) if burn_in is None else burn_in
    window = study["trace_time"].variable >= start * (1 - 1e-12)
    early = window & (window.cumsum("time") <= (EARLY_PART * window.sum("time")).round().clip(1))
    # Two sums, so that the traces, which may not fit in memory, are read chunk by chunk.
    traces = finished(study, "energy_trace")
    shifts = _mean_over(traces, early) - _mean_over(traces, window & ~early)
    summed_trace = traces.where(shifts.notnull()).sum("realisation")
    shift, error, p_value = xr.apply_ufunc(
        _test_cell,
        gather(shifts, "realisation"),
        *(gather(variable, "time") for variable in (summed_trace, window, early)),
        input_core_dims=[["realisation"], ["time"], ["time"], ["time"]],
        output_core_dims=[[], [], []],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float] * 3,
        dask_gufunc_kwargs={"allow_rechunk": True},
    )
    tests = p_value.notnull().sum(swept_dims(study))
    results = shift, error, p_value, p_value * tests < FALSE_ALARM
    return labelled(study, dict(zip(LONG_NAMES, results, strict=True)), LONG_NAMES)


def _mean_over(traces: xr.Variable, times: xr.Variable) -> xr.Variable:
    length = times.sum("time")
    return traces.where(times, 0).sum("time", skipna=False) / length.where(length > 0)


@np.errstate(all="ignore")
def _test_cell(
    shifts: np.ndarray, summed_trace: np.ndarray, window: np.ndarray, early: np.ndarray
) -> tuple[float, float, float]:
    shifts = shifts[~np.isnan(shifts)]
    if not len(shifts):
        return np.nan, np.nan, np.nan
    late = summed_trace[window & ~early] / len(shifts)
    if len(shifts) > 1:
        error, dof = float(intervals.standard_error(shifts)), len(shifts) - 1
    else:
        error, dof = _error_from_blocks(late, early.sum())
    # An exact trial function leaves only rounding, which may well be systematic.
    t = shifts.mean() / np.maximum(error, ROUNDING * abs(late).max() + 1e-100)
    return shifts.mean(), error, 2 * stdtr(dof, -abs(t))


def _error_from_blocks(late: np.ndarray, early_length: int) -> tuple[float, int]:
    """The error of one run's drift from the late part of its trace, and its degrees of freedom.

    NaN unless even pieces of a block are nearly uncorrelated, for then whole blocks surely are.
    """
    blocks = round((1 - EARLY_PART) * BLOCKS)
    if len(late) < blocks * PIECES_PER_BLOCK:
        return np.nan, 1
    pieces = np.array([part.mean() for part in np.array_split(late, blocks * PIECES_PER_BLOCK)])
    pieces -= pieces.mean()
    if pieces[1:] @ pieces[:-1] > MOST_CORRELATION * (pieces @ pieces):
        return np.nan, 1
    late_error = intervals.standard_error(pieces.reshape(blocks, -1).mean(axis=1))
    return float(late_error * np.sqrt(1 + len(late) / early_length)), blocks - 1
