import numpy as np
import pytest

from workflow.analysis import extrapolate

STEPS = [0.01, 0.02, 0.04, 0.08]


def test_each_method_has_its_own_powers(make_study):
    def mean(study):
        x = study.dt ** (1 + (study.weights == "trapezoid"))
        return 3 - 2 * x + 5 * x**2

    limit = extrapolate(
        make_study(mean=mean, noise=lambda s: 1e-10, dt=STEPS, weights=["right", "trapezoid"])
    )
    np.testing.assert_array_equal(limit.power, [[1, 2, np.nan], [2, 4, np.nan]])
    np.testing.assert_allclose(limit.coefficient[:, :2], [[-2, 5]] * 2, rtol=1e-4)
    assert (abs(limit.extrapolated_energy - 3) < 4 * limit.extrapolated_error).all()


def test_unfinished_cells_are_left_out(make_study):
    study = make_study(dt=STEPS, theta=[1.0, 2.0]).transpose("theta", ...)
    study.status[0, 0], study.status[1, 1:] = 0, 0
    limit = extrapolate(study)
    whole = extrapolate(study.isel(theta=0, dt=slice(1, None)))
    assert limit.extrapolated_energy[0] == pytest.approx(whole.extrapolated_energy.item())
    assert limit.reason.values.tolist() == ["", "the fit needs 2 points with error bars and has 1"]


def test_a_form_that_the_data_reject_gives_no_energy(make_study):
    study = make_study(mean=lambda s: 3 + s.dt**2, noise=lambda s: 1e-6, dt=STEPS)
    limit = extrapolate(study, terms=1)
    assert limit.extrapolated_energy.isnull()
    assert "reject" in limit.reason.item()


def test_no_variance_gives_the_exact_energy(make_study):
    limit = extrapolate(make_study(noise=lambda s: 0.0, dt=STEPS))
    assert [limit.extrapolated_energy, limit.extrapolated_error] == pytest.approx([3, 0], abs=1e-12)


def test_a_model_that_changes_with_the_step_has_no_limit(make_study):
    study = make_study(dt=STEPS, theta=("dt", [1.0, 2.0, 3.0, 4.0]))
    assert "theta also varies" in extrapolate(study).reason.item()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"over": "theta"}, "dt or walkers"),
        ({"over": "walkers"}, "sweep"),
        ({"terms": 4}, "1 to 3"),
    ],
)
def test_refusals(make_study, options, message):
    with pytest.raises(ValueError, match=message):
        extrapolate(make_study(dt=STEPS), **options)
