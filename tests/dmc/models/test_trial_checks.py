import pytest

from dmc import FormulaModel
from dmc.models.warm_up import plan_warm_up


def plan(trial, coordinates="x"):
    model = FormulaModel(coordinates=list(coordinates), potential=0, trial=trial)
    return plan_warm_up(model.evaluator(), model.dimension)


@pytest.mark.parametrize(
    ("trial", "coordinates"),
    [
        ("1", "x"),
        ("exp(x^2)", "x"),
        ("exp(-x)", "x"),
        ("cosh(x)", "x"),
        ("sin(x)", "x"),
        ("exp(-x^2)", "xy"),
        ("1/sqrt(1 + x^2 + y^2)", "xy"),
    ],
)
def test_a_trial_function_that_does_not_decay_is_refused(trial, coordinates):
    with pytest.raises(ValueError, match="cannot be normalised"):
        plan(trial, coordinates)


@pytest.mark.parametrize(
    ("trial", "coordinates", "place"),
    [("exp(-abs(x - 1))", "x", r"\(1\)"), ("exp(-sqrt((x - y)^2)/9 - x^2 - y^2)", "xy", "")],
)
def test_a_kink_is_refused(trial, coordinates, place):
    with pytest.raises(ValueError, match=f"has a kink at {place}"):
        plan(trial, coordinates)


@pytest.mark.parametrize(
    ("trial", "coordinates"),
    [
        ("cosh(2*x)*exp(-x^2)", "x"),
        ("1/(1 + x^2)", "x"),
        ("abs(x)*exp(-abs(x))", "x"),
        ("exp(-abs(x)^3)", "x"),
        ("exp(-sqrt(x^2 + y^2))", "xy"),
    ],
    ids=["overflow far out", "power law", "kink at a node", "smooth abs", "Coulomb cusp"],
)
def test_what_only_looks_like_a_fault_is_accepted(trial, coordinates):
    assert 0.1 < plan(trial, coordinates).width.min() < 10
