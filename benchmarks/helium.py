"""Helium on one core: dmc beside PyQMC, in walker-steps per CPU second.

    python benchmarks/helium.py

The two take turns, at the same time step and with a selection every ten steps. A walker-step moves
both electrons. PyQMC gets the large population that suits it, and its warm-up steps count as
steps, while ours only cost time.
"""

import statistics
import sys

from harness import Worker, print_table

import dmc
from workflow.config.request import Request

REPEATS = 3
DT, STEPS_PER_BLOCK = 0.02, 10
SIZES = {"dmc": {"walkers": 4000, "blocks": 500}, "PyQMC 0.8": {"walkers": 16_000, "blocks": 10}}
WARM_UP_BLOCKS = {"dmc": 0, "PyQMC 0.8": 1}  # those that count as steps
MODEL = Request(["model=helium"]).cells[0].settings.model
# PyQMC's run is short and its Jastrow factor is not optimised, so this only shows a wrong system.
TOLERANCE = 0.05


def energy(walkers: int, dt: float, blocks: int, steps_per_block: int, seed: int) -> float:
    return dmc.simulate(
        MODEL,
        walkers=walkers,
        dt=dt,
        final_time=blocks * steps_per_block * dt,
        reconfigurations=blocks - 1,
        resampler="systematic",
        weights="trapezoid",
        seed=seed,
    ).energy_average


def main() -> None:
    shared = {"dt": DT, "steps_per_block": STEPS_PER_BLOCK}
    runs: dict[str, list] = {name: [] for name in SIZES}
    with Worker("helium") as ours, Worker("helium_pyqmc", environment="pyqmc") as pyqmc:
        rivals = dict(zip(SIZES, (ours, pyqmc), strict=True))
        for rival in rivals.values():
            rival.call("energy", walkers=100, blocks=2, seed=0, **shared)  # compiles
        for seed in range(REPEATS):
            for name, rival in rivals.items():
                runs[name].append(rival.call("energy", seed=seed, **SIZES[name], **shared))

    rates, energies = {}, {}
    for name, size in SIZES.items():
        steps = size["walkers"] * (size["blocks"] + WARM_UP_BLOCKS[name]) * STEPS_PER_BLOCK
        rates[name] = steps / statistics.median(run.cpu_seconds for run in runs[name])
        energies[name] = statistics.fmean(run.value for run in runs[name])
    print_table(
        ["", "walker-steps per second", "ns per walker-step", "time / ours", "energy"],
        [
            [
                name,
                f"{rate:,.0f}",
                f"{1e9 / rate:,.1f}",
                f"{rates['dmc'] / rate:.0f}",
                f"{energies[name]:.4f}",
            ]
            for name, rate in rates.items()
        ],
    )
    print(
        "\nPyQMC's trial function is more general: a Slater–Jastrow form for any molecule, with\n"
        "electrons moved one at a time. Ours is a formula that is compiled for helium alone."
    )
    if any(abs(value - MODEL.known_energy()) > TOLERANCE for value in energies.values()):
        sys.exit("An energy is not helium's, so these times compare different work.")


if __name__ == "__main__":
    main()
