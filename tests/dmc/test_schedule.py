import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmc import schedule
from dmc.settings import Settings


def steps_of(cell, trace_points):
    """The steps after which the loop samples, traces and selects."""
    lengths, *flags = zip(*schedule.stops(cell, trace_points), strict=True)
    return [list(itertools.compress(itertools.accumulate(lengths), flag)) for flag in flags]


@settings(derandomize=True, database=None, deadline=None)
@given(st.integers(1, 400), st.integers(0, 500), st.data())
def test_selection_follows_the_rule_and_traces_move_nothing(steps, trace_points, data):
    blocks = data.draw(st.integers(1, steps))
    cell = Settings(dt=5 / steps, reconfigurations=blocks - 1)
    sampled, traced, selected = steps_of(cell, trace_points)

    assert selected == [n * steps // blocks for n in range(1, blocks)]
    assert (sampled[0], sampled[-1]) == (0, steps)
    assert [sampled, [], selected] == steps_of(cell, 0)
    assert len(traced) == (min(trace_points, steps) + 1 if trace_points else 0)
    times = schedule.trace_times(5.0, steps, trace_points)
    np.testing.assert_allclose(times, np.array(traced) * cell.time_step, rtol=1e-13)


@pytest.mark.parametrize("dt", [0.1, 0.005, 0.007])
@pytest.mark.parametrize("burn_in", [0, 0.3, 0.31, 2.5, 5])
def test_averages_start_at_the_first_sample_from_burn_in_but_never_at_time_zero(dt, burn_in):
    cell = Settings(dt=dt, burn_in=burn_in)
    times = np.array(steps_of(cell, 0)[0]) * cell.time_step
    left_out = (times < burn_in - 1e-9) | (times == 0)
    assert schedule.samples_before_burn_in(cell) == np.count_nonzero(left_out)


@pytest.mark.parametrize("method", [{"sampling": "sqmc"}, {"ess_threshold": 0.5}])
def test_some_methods_may_select_after_every_step(method):
    assert steps_of(Settings(dt=0.5, **method), 0)[2] == list(range(1, 10))


def test_cells_with_different_steps_share_their_trace_times():
    coarse, fine = schedule.trace_times(3.0, 30, 10), schedule.trace_times(3.0, 7000, 10)
    assert coarse.tolist() == fine.tolist() == [n * 3 / 10 for n in range(11)]


def test_the_samples_that_are_kept_are_bounded():
    assert schedule.sample_count(Settings(dt=1e-11, ess_threshold=0.5)) == 2**18
