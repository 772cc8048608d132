import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dmc import Quartic, sampling, simulate
from dmc.sorting import bucket_count, sort_order


def order_of(x):
    order, buckets = np.empty(len(x), np.uint32), np.empty(bucket_count(len(x)), np.uint32)
    sort_order(x, order, buckets, np.empty(len(x), np.int64))
    return order


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.floats(), min_size=1, max_size=70))
def test_any_numbers_at_all_give_a_permutation(values):
    assert sorted(order_of(np.array(values))) == list(range(len(values)))


@pytest.mark.parametrize("count", [2, 17, 5000])
@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_disorder_stays_within_a_bucket(count, scale):
    x = scale * np.random.default_rng(count).normal(-3, 1, count)
    lined_up = x[order_of(x)]
    disorder = np.max(np.maximum.accumulate(lined_up) - lined_up)
    assert disorder <= np.ptp(x) / (bucket_count(count) - 1)


@pytest.mark.parametrize(
    ("omega", "theta", "dt"), [(1, 2, 0.05), (1, 1000, 0.005), (0.01, 2, 0.05)]
)
def test_a_full_sort_would_change_sqmc_by_far_less_than_its_noise(monkeypatch, omega, theta, dt):
    def averages():
        cell = {"walkers": 2048, "dt": dt, "final_time": 60 * dt, "sampling": "sqmc"}
        runs = [simulate(Quartic(omega, theta), **cell, realisation=i) for i in range(10)]
        return np.array([run.energy_average for run in runs])

    ours = averages()
    monkeypatch.setattr(
        sampling, "sort_order", lambda x, order, *_: np.copyto(order, x.argsort(), "unsafe")
    )
    assert 0 < np.mean((ours - averages()) ** 2) < 0.1 * ours.var()
