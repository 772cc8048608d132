"""The paper's figures, with theory drawn through the measured points."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from workflow.analysis import summarise
from workflow.analysis.cells import true_values
from workflow.analysis.intervals import positive_mean
from workflow.paper import theory
from workflow.paper.claims import EARLY, by, variance_over, variance_through_a_block
from workflow.report import style
from workflow.report.page import Plate
from workflow.tuning.optimum import exact_t_star

_POINTS_AND_LINES = (
    "Points are measured, with 95% intervals. Solid lines are exact theory to leading order in "
    "1/N, with nothing fitted."
)
_SHADE = " The paper puts the optimum in the shaded range."
_TRACE_LABELS = style.axis_label("time"), r"variance $\tilde{v}(t)$"
_SLOPES = {
    ("walkers", "e"): (-0.5, r"$\propto N^{-1/2}$"),
    ("walkers", "v"): (-1, r"$\propto N^{-1}$"),
    ("dt", "bias"): (1, r"$\propto \delta t$"),
}


def sweep_plate(name: str, study: xr.Dataset, setting: str, quantities: Sequence[str]) -> Plate:
    figure = sweep_figure([(study, setting, quantity) for quantity in quantities])
    caption = f"The error of one realisation against {setting}. {_POINTS_AND_LINES}"
    if setting == "reconfigurations":
        caption += _SHADE
    return Plate(name, figure, caption)


def overview_plate(studies: dict[str, xr.Dataset]) -> Plate:
    panels = [
        (studies["walkers"], "walkers", "e"),
        (studies["timestep"], "dt", "e"),
        (studies["reconfigurations"], "reconfigurations", "variance"),
    ]
    caption = f"The paper's three main findings. {_POINTS_AND_LINES}{_SHADE}"
    return Plate("overview", sweep_figure(panels), caption)


def sweep_figure(panels: Sequence[tuple[xr.Dataset, str, str]]) -> Figure:
    """A panel for each study, swept setting and quantity, with a series for each scheme."""
    figure, grid = style.new_figure(1, len(panels))
    schemes = list(dict.fromkeys(name for study, *_ in panels for name in by(study, "propagator")))
    for (study, setting, quantity), axes in zip(panels, grid.flat, strict=True):
        # ν, unlike ν − 1, always has a place on a log axis.
        shift = int(setting == "reconfigurations" and study[setting].values.min() == 0)
        x, heights = true_values(study, setting).values + shift, []
        for scheme, line in by(study, "propagator").items():
            series, curve = schemes.index(scheme), theory.curve(line, setting)
            measured = style.magnitude(*style.interval(summarise(line, "energy"), quantity))
            expected = abs(curve[f"predicted_{quantity}"])
            size = 1.0 if series else 1.7  # the first shows behind the others where they coincide
            style.draw_line(axes, curve[setting] + shift, expected, series, linewidth=0.8 * size)
            style.draw_points(axes, x, measured, series, markersize=2.8 * size)
            heights.append(measured[0])
        if slope := _SLOPES.get((setting, quantity)):
            style.draw_slope(axes, [x] * len(heights), heights, *slope)
        if setting == "reconfigurations":
            axes.axvspan(20 + shift, 50 + shift, color=style.GUIDE, alpha=0.1, linewidth=0)
        style.use_log(axes, "x")
        style.use_log(axes, "y")
        x_label = r"blocks $\nu$" if shift else style.axis_label(setting)
        style.label(axes, x_label, "|bias|" if quantity == "bias" else style.axis_label(quantity))
    style.add_legend(figure, schemes)
    return figure


def no_selection_plate(cell: xr.Dataset) -> Plate:
    settings, times = theory.settings_of(cell), cell["trace_time"].values
    measured = style.interval(summarise(cell, "energy_trace"), "variance")
    formula, t_star = theory.unselected_variance(settings, times), exact_t_star(settings)
    figure, grid = style.new_figure(1, 2)
    whole, start = grid.flat
    style.draw_band(whole, times, measured)
    style.draw_line(whole, times, formula, color="black")
    early = times <= EARLY * settings.final_time
    style.draw_points(start, times[early], [part[early] for part in measured])
    style.draw_line(start, times[early], formula[early], color="black")
    if t_star:
        start.axvline(t_star, color=style.GUIDE, linewidth=0.6, linestyle="--")
    for axes in (whole, start):
        style.use_log(axes, "y")
        style.label(axes, *_TRACE_LABELS)
    caption = (
        "The variance with no selection, over the whole run and over its start, with 95% "
        "intervals. The black line is the delta-method formula, computed exactly"
        + (f", and the dashed line its minimum, t* = {t_star:.3g}." if t_star else ".")
    )
    return Plate("no_selection", figure, caption)


@np.errstate(all="ignore")
def resamplers_plate(study: xr.Dataset) -> Plate:
    cells, times = by(study, "resampler"), study["trace_time"].values
    figure, grid = style.new_figure(1, 3)
    whole, block, means = grid.flat
    for series, (name, cell) in enumerate(cells.items()):
        variance = summarise(cell, "energy_trace")["variance"].values
        style.draw_line(whole, times, variance, series, linewidth=0.6)
        if name == "none":
            continue
        ages, terms = variance_through_a_block(cell)
        ages += (series - len(cells) / 2) * ages.max() / 80  # so that the bars stand apart
        style.draw_points(block, ages, _mean(terms), series, joined=True)
        style.draw_points(means, [series], _mean(variance_over(cell, EARLY)[None]), series)
        if name == "multinomial":
            block.axhline(cell["predicted_variance"].item(), color=style.GUIDE, lw=0.6, ls="--")
    style.use_log(whole, "y")
    style.label(whole, *_TRACE_LABELS)
    style.label(block, "time since the last selection", r"mean variance $\tilde{v}$")
    style.label(means, "resampler", r"mean of $\tilde{v}(t)$")
    means.set_xticks([])
    means.margins(x=0.15)
    style.add_legend(figure, list(cells))
    caption = (
        "Left: the variance over time. Middle: its course through a block, and right: its mean, "
        f"both over t > {EARLY * times.max():g} and with 95% intervals. The dashed line is exact "
        "theory for multinomial selection at the end of a block."
    )
    return Plate("resamplers", figure, caption)


def _mean(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mean = positive_mean(terms)
    return mean.value, mean.low, mean.high
