"""`dmc reference`."""

import argparse
import math
import re

from workflow.config.request import Request
from workflow.errors import BadInput, as_bad_input
from workflow.grid import name_of, show
from workflow.report.text import MISSING, align

# Nothing is sampled here, so no model or final_time may be refused for the sake of a method.
_NO_METHOD = ["dt=${final_time}", "reconfigurations=0", "~propagator", "~resampler", "~sampling"]
_NO_METHOD += ["~burn_in", "~extrapolate"]


def main(arguments: argparse.Namespace) -> int:
    try:
        request = Request([*arguments.overrides, *_NO_METHOD], arguments.config_dir)
    except BadInput as error:
        raise BadInput(re.sub("^dt=", "final_time=", str(error))) from None
    keys = [key for key in request.grid.columns if key.startswith("model.")] + ["final_time"]
    cells = {
        tuple(show(values[key]) for key in keys): cell.settings
        for values, cell in zip(request.grid.values(), request.cells, strict=True)
    }
    rows = []
    for label, settings in cells.items():
        with as_bad_input():
            spectrum, known = settings.model.spectrum(), settings.model.known_energy()
        if spectrum is None and known is None:
            raise BadInput(
                "this model has no reference: that takes one coordinate and levels that "
                "converge, or model.exact_energy"
            )
        at_end, lowest, gap = math.nan, math.nan, math.nan
        if spectrum:
            at_end = float(spectrum.energy_at(settings.final_time))
            lowest, gap = spectrum.ground_energy, spectrum.gap
        energies = [at_end, lowest if known is None else known, gap]
        energies.append(math.nan if known is None else lowest)
        rows.append([*label, *(MISSING if math.isnan(e) else f"{e:.10f}" for e in energies)])

    header = [*map(name_of, keys), "E_DMC(T)", "E₀", "gap", "fixed-node E"]
    columns = [c for c in zip(header, *rows, strict=True) if set(c[1:]) != {MISSING}]
    titles, *lines = zip(*columns, strict=True)
    print(align(titles, lines, left=len(keys)))
    return 0
