"""Per cell, how the runs went: what failed, and how often each safeguard acted."""

import xarray as xr

from workflow.analysis.cells import finished, gather, labelled, true_values, unambiguous
from workflow.store.status import FAILED

LONG_NAMES = {
    "failed": "failed realisations",
    "acceptance_rate": "fraction of moves accepted",
    "node_crossings": "node crossings per realisation",
    "selections": "selections per realisation",
    "cutoff_rate": "local energies cut off, per walker and step",
    "cap_rate": "copies capped in branching, per walker and selection",
}


def diagnose(study: xr.Dataset) -> xr.Dataset:
    """The diagnostics, averaged over finished realisations; NaN where one does not apply."""

    def mean(name: str) -> xr.Variable:
        values = gather(finished(study, name), "realisation")
        count = values.count("realisation")
        return values.sum("realisation") / count.where(count > 0)

    study = unambiguous(study)
    steps = true_values(study, "final_time") / true_values(study, "dt")
    walkers, selections = true_values(study, "walkers"), mean("selections")
    variables = {
        "failed": (study["status"].variable == FAILED).sum("realisation"),
        "acceptance_rate": mean("acceptance_rate"),
        "node_crossings": mean("node_crossings"),
        "selections": selections,
        "cutoff_rate": mean("cutoff_count") / (steps * walkers),
        "cap_rate": mean("branching_caps") / (selections.where(selections > 0) * walkers),
    }
    return labelled(study, variables, LONG_NAMES)
