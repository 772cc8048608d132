import numpy as np
import pytest

from workflow.analysis import drift


def test_flags_only_the_cell_whose_burn_in_is_too_short(make_study, add_traces):
    study = add_traces(make_study(burn_in=[0.0, 2.0]))
    test = drift(study)
    assert test.drifting.values.tolist() == [True, False]
    transient = np.exp(-12 * study.trace_time.values)
    assert abs(test.drift[0] - transient[:20].mean()) < 4 * test.drift_error[0]


@pytest.mark.parametrize("realisations", [1, 5])
def test_p_values_of_settled_traces_are_honest(make_study, add_traces, realisations):
    study = make_study(realisations, burn_in=0.0, seed=list(range(1000)))
    test = drift(add_traces(study, lambda t: 3, points=361))
    tests = int(test.p_value.count())
    assert tests > 700
    assert abs((test.p_value < 0.05).sum() / tests - 0.05) < 4 * np.sqrt(0.05 * 0.95 / tests)
    assert not test.drifting.any()


def test_cells_keep_their_own_times(make_study, add_traces):
    study = add_traces(make_study(final_time=[1.0, 4.0], burn_in=0.5))
    study.trace_time[0, 60:], study.energy_trace[0, :, 60:] = np.nan, np.nan
    alone = drift(study.isel(final_time=0, time=slice(60)))
    assert drift(study).drift[0] == pytest.approx(alone.drift.item())


@pytest.mark.parametrize(("realisations", "burn_in"), [(1, 2.0), (5, 4.0)])
def test_too_short_a_trace_gives_no_verdict(make_study, add_traces, realisations, burn_in):
    test = drift(add_traces(make_study(realisations, burn_in=burn_in), lambda t: t, points=21))
    assert test.p_value.isnull() & ~test.drifting


def test_needs_traces(make_study):
    with pytest.raises(ValueError, match="no energy_trace"):
        drift(make_study())
