"""`dmc solve` beside settings that were chosen by hand, with the system's curve already known.

    python benchmarks/solving.py [SYSTEM ...]

Each study by hand runs for a minute or two. The error of its extrapolation becomes the target of
`dmc solve`, whose CPU time includes its pilots and all its rounds.
"""

import sys
import tempfile
import warnings
from pathlib import Path

from harness import print_table

import workflow
from workflow.report.text import with_error

METHOD = "resampler=systematic weights=trapezoid estimator=energy_average_weighted extrapolate=dt"
# The first three are the best of all pairs and triples of five or six steps, tried on the known
# curve. Most of the time goes to the shortest step, whose share in the limit is the largest.
BY_HAND = {
    "helium": "dt=0.005,0.02,0.04 walkers=4096,2048,4096 zip=[dt,walkers] final_time=400 burn_in=8 "
    "reconfigurations=399 realisations=10",
    "li2": "dt=0.005,0.1 walkers=256,896 zip=[dt,walkers] final_time=300 burn_in=12 "
    "reconfigurations=599 realisations=10",
    "water_vibration": "dt=4,32 walkers=7168,10240 zip=[dt,walkers] final_time=40000 "
    "burn_in=800 reconfigurations=1249 realisations=12",
    "quartic": "sampling=sqmc dt=0.01,0.016,0.02,0.025,0.04 walkers=131072 final_time=16 burn_in=3 "
    "realisations=10",
}


def compare(model: str, folder: Path) -> list[str]:
    study = workflow.run(f"model={model} {METHOD} {BY_HAND[model]}", folder / f"{model}-by-hand")
    energy, error = float(study.extrapolated_energy), float(study.extrapolated_error)
    seconds = float(study.cpu_seconds.sum())
    found = workflow.solve(f"model={model}", error, folder / model)
    return [
        model,
        with_error(energy, error),
        f"{seconds:.0f}",
        with_error(float(found.energy), float(found.error)),
        f"{found.cpu_seconds:.0f}",
        f"{found.cpu_seconds / seconds:.1f}",
    ]


if __name__ == "__main__":
    warnings.simplefilter("always", workflow.StudyWarning)
    with tempfile.TemporaryDirectory() as folder:
        rows = [compare(model, Path(folder)) for model in sys.argv[1:] or BY_HAND]
    print_table(["", "by hand", "CPU s", "dmc solve", "CPU s", "ratio"], rows)
