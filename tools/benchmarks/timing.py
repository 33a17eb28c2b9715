"""Timing in turn, so that a machine whose speed drifts treats all contenders alike."""

import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

Name = TypeVar("Name")
TURN = 0.02  # seconds; a short job repeats for this long, so that its median is taken with warm caches


@dataclass
class Prepared:
    """A job with a step before each run that is not timed."""

    prepare: Callable[[], object]
    run: Callable[[], object]


Job = Callable[[], object] | Prepared


def in_turn(jobs: Mapping[Name, Job], quick: bool) -> dict[Name, float]:
    """Each job's median seconds. There are fewer rounds when they are slow, and never under three."""
    most, patience = (3, 0.0) if quick else (15, 10.0)
    samples: dict[Name, list[float]] = {name: [] for name in jobs}
    start = time.perf_counter()
    for done in range(most):
        if done >= 3 and time.perf_counter() - start > patience:
            break
        for name, job in jobs.items():
            samples[name].append(_turn(job))
    return {name: statistics.median(seconds) for name, seconds in samples.items()}


def timed(job: Callable[[], Any]) -> tuple[Any, float]:
    """What one run returns, and its seconds."""
    start = time.perf_counter()
    return job(), time.perf_counter() - start


def _turn(job: Job) -> float:
    prepare, run = (job.prepare, job.run) if isinstance(job, Prepared) else (lambda: None, job)
    seconds: list[float] = []
    end = time.perf_counter() + TURN
    while not seconds or time.perf_counter() < end:
        prepare()
        start = time.perf_counter()
        run()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds)
