"""`experiment=precise` beside the paper's method at its best, at equal CPU time.

python benchmarks/precision.py [OVERRIDE ...]

`precise` runs for 20 seeds at an eighth of its size, which also tests its error bars. The paper's
method gets the CPU time of one seed, with the scheme, δt and ν that exact theory finds best for
that budget. Its error is its exact bias together with its measured noise.
"""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np
from harness import print_table

import dmc
import workflow
from dmc.theory.chain import limiting_variance, predicted_mean

SEEDS, FINAL_TIME, REALISATIONS = 20, 5.0, 100


def best_of_the_paper(model: dmc.Quartic, exact: float, budget: float) -> dict[str, object]:
    candidates = []
    for propagator in ("exact", "alfonsi"):
        trial = {"propagator": propagator, "walkers": 5000, "dt": 1e-3}
        seconds = min(dmc.simulate(model, **trial).cpu_seconds for _ in range(5)) / 5000**2
        for steps in np.geomspace(1e3, 1e5, 21).round().astype(int).tolist():
            chain = {"propagator": propagator, "weights": "right", "final_time": FINAL_TIME}
            chain["steps"] = steps
            walkers = budget / (seconds * steps)
            bias = predicted_mean(model.omega, model.theta, **chain) - exact
            for count in (5, 10, 14, 18, 22, 30, 50):
                limit = limiting_variance(model.omega, model.theta, **chain, reconfigurations=count)
                settings = {"propagator": propagator, "dt": FINAL_TIME / steps}
                settings |= {"reconfigurations": count, "walkers": round(walkers / REALISATIONS)}
                candidates.append((bias**2 + limit / walkers, settings))
    return min(candidates, key=lambda candidate: candidate[0])[1]


def main(overrides: list[str]) -> None:
    of_the_model = [word for word in overrides if word.startswith("model.")]
    with tempfile.TemporaryDirectory() as folder:
        smaller = ["walkers=16384", f"seed=range({SEEDS})"]
        precise = workflow.run(["experiment=precise", *smaller, *overrides], Path(folder, "a"))
        exact, budget = float(precise.ground_energy.mean()), precise.cpu_seconds.sum() / SEEDS
        model = dmc.Quartic(float(precise.omega), float(precise.theta))
        best = best_of_the_paper(model, exact, float(budget))
        words = [f"{key}={value}" for key, value in best.items()]
        paper = workflow.run(
            [*words, *of_the_model, f"realisations={REALISATIONS}"], Path(folder, "b")
        )

    errors = precise.extrapolated_energy.values - exact
    scores = errors / precise.extrapolated_error.values
    ours = math.sqrt(np.mean(errors**2))
    bias, spent = float(paper.predicted_mean) - exact, float(paper.cpu_seconds.sum())
    # The noise is scaled to the same budget, in case the machine's speed has changed.
    noise = math.sqrt(paper.energy.var(ddof=1) / REALISATIONS * spent / budget)
    theirs = math.hypot(bias, noise)
    print_table(
        ["", "CPU seconds", "RMS error", "ratio"],
        [
            ["precise", f"{budget:.1f}", f"{ours:.2g}", 1],
            ["the paper's method", f"{spent:.1f}", f"{theirs:.2g}", f"{theirs / ours:.0f}"],
        ],
    )
    print(f"\nThe paper's method ran with {' '.join(words)}.")
    miss = float(paper.energy.mean()) - exact
    print(f"Its bias is {bias:.2g} and its noise {noise:.2g}; it was off by {miss:.2g}.")
    print(
        f"Over {SEEDS} seeds, precise was off by {math.sqrt(np.mean(scores**2)):.2f} of its error "
        f"bars in RMS, by {np.mean(scores):+.2f} in the mean, and at most {abs(scores).max():.1f}."
    )


if __name__ == "__main__":
    main(sys.argv[1:])
