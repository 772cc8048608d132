"""The walker loop: mutate, weigh, record, select."""

import math
import time
from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from dmc import schedule
from dmc.averages import time_averages
from dmc.models import Model, Quartic
from dmc.propagators import PROPAGATORS, Propagator
from dmc.random.stream import Stream
from dmc.result import Result
from dmc.sampling import Branching, QuasiRandomSampling, RandomSampling
from dmc.settings import Settings
from dmc.simd import scalar
from dmc.simd.memory import Array
from dmc.values import declared, read_value, suggestion, whole
from dmc.walkers import Walkers, row_count
from dmc.weights import estimate

# Goes up with any change to the sampled numbers, so that a store never mixes two kinds.
NUMERICS_VERSION = 1

read_trace_points = whole(0, 10**6)


def simulate(
    model: Model | None = None,
    *,
    realisation: int = 0,
    trace_points: int = schedule.TRACE_POINTS,
    **settings: Any,
) -> Result:
    """Run one realisation, with no cluster. It has the same bits as that realisation of a study.

    `settings` are those of `dmc run`, such as `walkers`, `dt`, `resampler` and `seed`. Bad ones
    raise a ValueError, and a run whose weights stop being finite a FloatingPointError.

    >>> round(simulate(Quartic(theta=0), walkers=100, resampler="systematic").energy, 12)
    1.5
    """
    model, known = Quartic() if model is None else model, declared(Settings)
    for name in sorted(settings.keys() - known.keys()):
        if isinstance(model, Model) and name in model.parameter_values:
            raise ValueError(f"{name} is a parameter of the model, so give it to the model")
        raise ValueError(f"{name} is not a setting; {suggestion(name, known)}")
    return realise(
        Settings(model, **settings),
        read_value("realisation", realisation, whole(0, 2**63 - 1)),
        read_value("trace_points", trace_points, read_trace_points),
    )


def start(settings: Settings, realisation: int) -> tuple[Walkers, Propagator, RandomSampling]:
    """Walkers drawn from ψ_I², and what will move and select them."""
    model = settings.model
    stream = Stream(f"{settings.stream_key}#{realisation}")
    propagator = PROPAGATORS[settings.propagator](model, settings.time_step, settings.weights)
    walkers = Walkers(settings.walkers, row_count(model.dimension, guided=propagator.guided))
    kind = Branching if settings.resampler == "branching" else RandomSampling
    sampling = (QuasiRandomSampling if settings.sampling == "sqmc" else kind)(
        walkers, stream, settings.resampler
    )
    model.start(walkers, stream, sampling.noise)
    propagator.prepare(walkers)
    sampling.prepare(walkers)
    return walkers, propagator, sampling


def realise(settings: Settings, realisation: int, trace_points: int) -> Result:
    """The paper's algorithm, for every model and method."""
    clock = time.thread_time()
    walkers, propagator, sampling = start(settings, realisation)
    threshold = settings.ess_threshold or math.inf
    samples, trace, selections = array("d"), array("d"), 0
    log_unit = -scalar.log(float(walkers.count))  # what a weight of 1 has come to stand for

    for steps, is_sampled, is_traced, ends_block in schedule.stops(settings, trace_points):
        propagator.move(walkers, steps, sampling.noise)
        energy, ess, log_total_weight = estimate(walkers.log_weights, walkers.energies)
        if is_sampled:
            samples.extend((energy, log_unit + log_total_weight))
        if is_traced:
            trace.extend((energy, ess, walkers.count))
        if ends_block and ess < threshold * walkers.count:
            log_unit += log_total_weight - scalar.log(float(sampling.select(walkers)))
            selections += 1

    sampling.select(walkers)
    energy_trace, ess_trace, population = _columns(trace, 3)
    energies, log_growth = _columns(samples, 2)
    return Result(
        energy=energy,
        energy_resampled=estimate(walkers.log_weights, walkers.energies).energy,
        **time_averages(energies, log_growth, schedule.samples_before_burn_in(settings)),
        selections=selections,
        **propagator.diagnostics(),
        **sampling.diagnostics(),
        time=schedule.trace_times(settings.final_time, settings.steps, trace_points).copy(),
        energy_trace=energy_trace,
        ess=ess_trace,
        population=population,
        cpu_seconds=time.thread_time() - clock,
    )


def _columns(rows: Sequence[float], width: int) -> list[Array]:
    return list(np.array(rows).reshape(-1, width).T.copy())
