"""The order of time: schedules for a control problem, and which of them are causal.

In the causal schedule, front ``T - t`` owns ``x[t + 1]``, the running sums that step ``t`` adds to, and ``u[t]``. Its
separator is ``x[t]`` and the past, so its conditional is the policy. Every row but the dynamics joins the front of its
latest step, so what a front passes on is exactly the cost-to-go and the constraint-to-go. Front 0 owns nothing and
gathers the rows of ``x[T]``; front ``T + 1`` owns ``x[0]`` and any ``u[-1]``, whose rows count at step 0.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sparseeclqr._arrays import starts_of
from sparseeclqr.ordering import order_blocks
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qr._pattern import BLOCK, BLOCK_STEP, COUNT, ROWS, TERMS, Pattern
from sparseeclqr.qr._schedule import Fronts, Schedule, make_schedule
from sparseeclqr.qr._stretch import Stretched, stretch, unstretched

_FEW_TERMS = 8  # a row with no more is carried as it is


def stretch_in_time(horizon: Horizon, pattern: Pattern) -> Stretched:
    """Stretch the rows for which running sums are much less to carry than their own states and controls."""
    families = pattern.families
    if families[:, TERMS].max() > _FEW_TERMS:
        first = starts_of(families[:, TERMS])[:-1]
        blocks, strides = pattern.terms[:, BLOCK], np.abs(pattern.terms[:, BLOCK_STEP])
        steps = horizon.steps(blocks)
        span = np.maximum.reduceat(steps, first) - np.minimum.reduceat(steps, first)
        stride = np.minimum.reduceat(strides, first)
        at_once = np.minimum(
            families[:, COUNT], np.where(stride > 0, span // np.maximum(stride, 1) + 1, families[:, COUNT])
        )
        narrower = 2 * families[:, ROWS] * at_once <= np.add.reduceat(pattern.sizes[blocks], first)
        chosen = (families[:, TERMS] > _FEW_TERMS) & narrower & (families[:, COUNT] * families[:, ROWS] > 0)
        if chosen.any():
            pattern, chosen = pattern.expanded(chosen)
            stages = horizon.steps(pattern.terms[chosen[pattern.family_of_terms()], BLOCK])
            return stretch(pattern, chosen, np.maximum(stages, 0))
    return unstretched(pattern)


def causal_schedule(horizon: Horizon, given: Pattern) -> Schedule:
    T = horizon.T
    pattern, sum_steps, _ = stretch_in_time(horizon, given)
    moment = horizon.moments(sum_steps)
    wait = -moment
    order = wait.argsort(kind="stable").astype(np.int32)
    cuts = wait[order].searchsorted(np.arange(-3 * T - 3, 4, 3, dtype=np.int32)).astype(np.int32)
    return Schedule(given, pattern, order, Fronts(order, cuts, T - np.maximum(moment, 0) // 3), causal=True)


def other_schedule(horizon: Horizon, given: Pattern, ordering: Any) -> Schedule:
    """A named or explicit order. A state that would come before its control waits until just after it."""
    T = horizon.T

    def label(block: int) -> str:
        return repr(horizon.key(block))

    if not isinstance(ordering, str):
        position = np.argsort(order_blocks(given.incidence, ordering, None, label)).astype(float)
        position[:T] = np.maximum(position[:T], position[horizon.first_control :] + 0.5)
        ordering = np.argsort(position)
    pairs = np.column_stack([horizon.first_control + np.arange(T), np.arange(T)])
    return make_schedule(given, ordering, pairs, label, stretch_in_time(horizon, given))


def first_acausal(horizon: Horizon, schedule: Schedule) -> tuple[int, str] | None:
    """The first step whose control's conditional mentions the future, and words for what of it; else None."""
    T, first, blocks = horizon.T, horizon.first_control, len(horizon.sizes)
    exact = schedule.unmerged()
    order, cuts = exact.fronts[:2]
    start, separators = exact.core.separators()
    moment, front = horizon.moments(stretch_in_time(horizon, schedule.given).stage), exact.front_of_block[order]
    # In an exact supernode a block's separator is the blocks after it in the front, and the front's separator.
    latest = np.full(len(cuts) - 1, -1)
    np.maximum.at(latest, np.repeat(np.arange(len(latest)), np.diff(start)), moment[separators])
    lift = (len(latest) - front) * (3 * T + 4)  # lifts each front above those after it, so one running maximum serves
    from_here = np.maximum(np.maximum.accumulate((moment[order] + lift)[::-1])[::-1] - lift, latest[front])
    faulty = np.flatnonzero((order >= first) & (order < blocks) & (from_here > moment[order]))
    if len(faulty) == 0:
        return None
    worst = faulty[np.argmin(order[faulty])]
    block = int(np.argmax(moment == from_here[worst]))
    return int(order[worst]) - first, repr(horizon.key(block)) if block < blocks else "the sum of a long row"
