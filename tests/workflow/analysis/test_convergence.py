import pytest

from workflow.analysis import convergence_order, error_constants

STEPS = [0.01, 0.02, 0.04, 0.08]


def test_fits_the_step_that_was_taken(make_study):
    study = make_study(
        mean=lambda s: 3 - 5 * s.time_step**2, noise=lambda s: 1e-9, dt=[0.3, 0.7, 1.1, 1.7]
    )
    fit = convergence_order(study, "dt", "bias")
    assert [fit.order, fit.prefactor] == pytest.approx([2, -5])


def test_fits_along_a_zipped_dimension(make_study):
    study = make_study(
        400, noise=lambda s: 1 / s.walkers, walkers=("pair", [10, 40, 160]), dt=("pair", STEPS[:3])
    )
    fit = convergence_order(study, "walkers", "variance")
    assert abs(fit.order + 2) < 4 * fit.order_error < 0.2


@pytest.mark.parametrize(
    ("mean", "reason"), [(lambda s: 3.0, "fewer than two"), (lambda s: 2 + 30 * s.dt, "sign")]
)
def test_says_why_there_is_no_order(make_study, mean, reason):
    fit = convergence_order(make_study(mean=mean, dt=STEPS), "dt", "bias")
    assert fit.order.isnull()
    assert reason in fit.reason.item()


def test_a_curve_that_is_no_power_gets_an_error_from_its_scatter(make_study):
    study = make_study(mean=lambda s: 3.1 + 100 * s.dt**2, noise=lambda s: 1e-6, dt=STEPS)
    fit = convergence_order(study, "dt", "bias")
    assert fit.p_value < 1e-9
    assert fit.order_error > 0.05


def test_constants_need_cells_that_tell_the_terms_apart(make_study):
    study = make_study(dt=("pair", [0.01, 0.02]), walkers=("pair", [400, 100]))
    assert "cannot tell" in error_constants(study).reason.item()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda study: convergence_order(study, "walkers"), "walkers does not vary"),
        (lambda study: convergence_order(study, "resampler"), "resampler is not a number"),
        (lambda study: convergence_order(study, "dt", "ee"), "not 'ee'"),
        (error_constants, "neither dt nor walkers"),
    ],
)
def test_refusals(make_study, call, message):
    with pytest.raises(ValueError, match=message):
        call(make_study(resampler=["residual", "systematic"]))
