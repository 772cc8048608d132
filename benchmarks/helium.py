"""Helium on one core: dmc beside PyQMC, as `electrons.py` describes.

python benchmarks/helium.py
"""

import functools
import statistics
import sys

from electrons import race, simulate
from harness import Worker

from workflow.config.request import Request

MODEL = Request(["model=helium"]).cells[0].settings.model
# PyQMC's run is short and its Jastrow factor is not optimised, so this only shows a wrong system.
TOLERANCE = 0.05

energy = functools.partial(simulate, MODEL)


def main() -> None:
    with Worker("helium") as ours, Worker("helium_pyqmc", environment="pyqmc") as pyqmc:
        runs = race("energy", (ours, 4000, 500), (pyqmc, 16_000, 10), dt=0.02)
    print(
        "\nPyQMC's trial function is more general: a Slater–Jastrow form for any molecule, with\n"
        "electrons moved one at a time. Ours is a formula that is compiled for helium alone."
    )
    energies = [statistics.fmean(run.value for run in each) for each in runs.values()]
    if any(abs(value - MODEL.known_energy()) > TOLERANCE for value in energies):
        sys.exit("An energy is not helium's, so these times compare different work.")


if __name__ == "__main__":
    main()
