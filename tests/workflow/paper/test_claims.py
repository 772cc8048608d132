import math

import numpy as np
import pytest

from workflow.paper.claims import claims_of, variance_through_a_block
from workflow.paper.comparisons import UNKNOWN, Interval
from workflow.paper.verdicts import FAILS, HOLDS, UNRESOLVED, Claim

CLOSE = "T/t* is close to the best ν"


def verdicts(studies):
    found = {}
    for group in claims_of(studies).values():
        for claim in group:
            found.setdefault(claim.statement, set()).add(claim.verdict)
    assert len(found) == 14
    return found


@pytest.mark.parametrize(
    ("low", "high", "verdict"),
    [
        (1.1, 1.9, HOLDS),
        (0.9, 1.5, UNRESOLVED),
        (1.5, math.inf, UNRESOLVED),
        (0, 3, UNRESOLVED),
        (0.1, 0.9, FAILS),
        (2.1, math.inf, FAILS),
        (*UNKNOWN[1:], UNRESOLVED),
    ],
)
def test_the_verdict_follows_from_the_interval_alone(low, high, verdict):
    assert Claim("", "", (1, 2), Interval(1.5, low, high), theory=1.5).verdict == verdict


def test_every_claim_holds_where_it_is_true(studies):
    found = verdicts(studies(True, 2000))
    del found[CLOSE]  # it needs a finer sweep, below
    assert found == {statement: {HOLDS} for statement in found}


def test_no_claim_holds_where_it_is_false(studies):
    found = verdicts(studies(False, 2000))
    assert found == {statement: {FAILS} for statement in found}


def test_the_heuristic_holds_where_both_minima_are_sharp_and_agree(studies):
    data = studies(True, 2000)
    sweep = data["reconfigurations"]
    data["reconfigurations"] = sweep.assign_coords(reconfigurations=[2, 10, 18, 19, 20, 200])
    assert verdicts(data)[CLOSE] == {HOLDS}


@pytest.mark.parametrize("is_true", [True, False])
@pytest.mark.parametrize("realisations", [1, 9])
def test_too_few_realisations_resolve_nothing(studies, is_true, realisations):
    found = verdicts(studies(is_true, realisations))
    assert found == {statement: {UNRESOLVED} for statement in found}


def test_realisations_that_are_not_done_do_not_count(studies):
    true, false = studies(True, 600), studies(False, 600)
    for name, study in true.items():
        study["status"][..., 300:] = 2
        for variable in {"energy", "energy_trace"} & set(study):
            late = {"realisation": slice(300, None)}
            study[variable][late] = false[name][variable][late].values
    first_half = {name: study.isel(realisation=slice(300)) for name, study in true.items()}
    measured = [
        [claim.measured for group in claims_of(data).values() for claim in group]
        for data in (true, first_half)
    ]
    np.testing.assert_allclose(*measured, rtol=1e-9)


def test_a_claim_whose_cells_are_missing_is_not_resolved(studies):
    data = studies(True, 300)
    data["timestep"] = data["timestep"].sel(propagator=["exact"])
    data["resamplers"] = data["resamplers"].drop_sel(resampler="systematic")
    data["reconfigurations"]["status"][0] = 0
    found = verdicts(data)
    assert found["The error is smaller with Alfonsi's scheme"] == {UNRESOLVED}
    assert found["Systematic or stratified remainder is the best"] == {UNRESOLVED}
    assert found["Against ν the error has the shape of a basin"] == {UNRESOLVED}
    assert found["More correlation reduces the variance"] == {HOLDS}


def test_a_time_of_selection_counts_as_the_end_of_its_block(studies):
    cell = studies(True, 20)["resamplers"].sel(resampler="residual")
    ages, terms = variance_through_a_block(cell.assign_coords(reconfigurations=4))
    assert ages == pytest.approx([0.5, 1])
    variance = cell["energy_trace"].var("realisation", ddof=1)
    expected = [variance.sel(time=times).mean() for times in ([1.5, 4.5], [2, 3, 5])]
    np.testing.assert_allclose(terms.mean(axis=1), expected)
