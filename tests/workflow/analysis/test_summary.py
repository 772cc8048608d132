import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

from workflow import analysis
from workflow.analysis import summarise

FUNCTIONS = {
    "summarise": summarise,
    "convergence_order": lambda study: analysis.convergence_order(study, "walkers"),
    "error_constants": analysis.error_constants,
    "extrapolate": analysis.extrapolate,
    "error_budget": analysis.error_budget,
    "drift": analysis.drift,
}


def test_agrees_with_numpy_on_the_finished_realisations(make_study):
    study = make_study(30, mean=lambda s: 3.05)
    study.status[20:25], study.status[25:] = 0, 2
    energy, summary = study.energy.values[:20], summarise(study)
    distance = abs(energy - 3)
    low, high = stats.ttest_1samp(energy, 0).confidence_interval()
    expected = {
        "count": 20,
        "mean": energy.mean(),
        "mean_error": stats.sem(energy),
        "mean_low": low,
        "mean_high": high,
        "bias": energy.mean() - 3,
        "variance": energy.var(ddof=1),
        "mse": np.mean(distance**2),
        "e": distance.mean(),
        "e_error": stats.sem(distance),
        "v": distance.var(ddof=1),
        "efficiency": 2 / np.mean(distance**2),
    }
    assert {name: summary[name].item() for name in expected} == pytest.approx(expected)


def test_cells_with_none_or_one_realisation_claim_nothing(make_study):
    study = make_study(5, walkers=[10, 20, 30])
    study.status[0], study.status[1, 1:] = 0, 0
    summary = summarise(study)
    assert summary["count"].values.tolist() == [0, 1, 5]
    assert summary["mean"].notnull().values.tolist() == [False, True, True]
    for name in ("mean_error", "variance", "e_error", "mse_low", "efficiency_high"):
        assert summary[name].notnull().values.tolist() == [False, False, True], name


def test_a_status_that_is_newer_than_its_value_does_not_count(make_study):
    study = make_study(5)
    study.energy[0] = np.nan
    assert summarise(study)["count"] == 4


def test_a_lone_time_average_takes_its_reblocked_error(make_study):
    study = make_study(1)
    study["energy_average_error"] = "realisation", [0.02]
    assert summarise(study, "energy_average").mean_error == 0.02
    assert summarise(study, "energy").mean_error.isnull()


def test_without_a_reference_the_variance_remains(make_study):
    study = make_study().drop_vars(["reference_energy", "fixed_node_energy", "ground_energy"])
    summary = summarise(study)
    assert all(summary[name].isnull() for name in ("bias", "e", "v", "mse", "efficiency"))
    assert summary.statistical_efficiency == pytest.approx(2 / study.energy.values.var(ddof=1))


def test_a_time_average_aims_at_the_limit_of_long_times(make_study):
    study = make_study().assign(reference_energy=3.5, fixed_node_energy=3.25)
    assert summarise(study).reference == 3.5
    assert summarise(study, "energy_average").reference == 3.25


def test_equal_values_have_no_variance_at_all(make_study):
    summary = summarise(make_study(49, mean=lambda s: 3.1, noise=lambda s: 0.0))
    assert summary["mean"] == summary.mean_low == 3.1
    assert summary.variance == summary.variance_high == summary.mean_error == 0


def test_predictions_are_those_of_a_folded_normal(make_study):
    summary = summarise(make_study().assign(predicted_mean=2.9, predicted_variance=0.04))
    law = stats.foldnorm(0.1 / 0.2, scale=0.2)
    assert [summary.predicted_e, summary.predicted_v] == pytest.approx([law.mean(), law.var()])


def test_a_parameter_may_have_the_name_of_a_statistic(make_study):
    assert summarise(make_study(v=[1.0, 2.0])).v.dims == ("model.v",)


def test_an_unknown_estimator_is_refused_with_the_known_ones(make_study):
    with pytest.raises(ValueError, match=r"no estimator 'enrgy'.*energy_average"):
        summarise(make_study(), "enrgy")


@pytest.mark.parametrize("name", FUNCTIONS)
def test_is_lazy_labelled_and_the_same_in_chunks(make_study, add_traces, name):
    def refuse(*_, **__):
        raise AssertionError("computed")

    study = add_traces(make_study(6, theta=[1.0, 2.0], dt=[0.01, 0.02, 0.04], walkers=[10, 20, 40]))
    study.status[0, 0, 0], study.status[1, 1, 1, 1:] = 0, 2
    with dask.config.set(scheduler=refuse):
        chunked = {name: data.variable.chunk(4) for name, data in study.data_vars.items()}
        result = FUNCTIONS[name](study.assign(chunked))
    assert all(data.chunks and data.long_name for data in result.data_vars.values())
    assert result.theta.values.tolist() == [1, 2]
    xr.testing.assert_allclose(result.compute(), FUNCTIONS[name](study))
