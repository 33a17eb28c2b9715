"""The unknowns of a nonlinear control problem: all states, all controls, and then the duration if that is free."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparseeclqr._arrays import Ints, listed
from sparseeclqr.graph._family import Placement
from sparseeclqr.policy._horizon import Horizon, Segment


class Duration:
    """The key of a problem's duration, which is an unknown if the problem has ``free_duration=True``.

    It stands wherever ``x(t)`` or ``u(t)`` does, for a block of one entry.
    """

    __slots__ = ()
    kind, _positions = "duration", None

    def __repr__(self) -> str:
        return "duration"

    def __reduce__(self) -> str:
        return "duration"


duration = Duration()


class Timeline(Horizon):
    """The duration counts as known before the first step, so a chain carries it along as it does the past."""

    _FOR_PREVIOUS = "make it one more state"

    def __init__(self, T: int, n: int, m: int, has_duration: bool):
        super().__init__([Segment(range(T), n, m, n)])
        self.n, self.m, self.has_duration = n, m, has_duration
        self._duration_block = len(self.sizes)
        self.sizes = np.append(self.sizes, np.ones(int(has_duration), np.int64))

    def key(self, block: int) -> Any:
        return duration if block == self._duration_block else super().key(block)

    def steps(self, blocks: Ints) -> Ints:
        """The duration is at no step, and counts at the earliest of the others."""
        steps, is_timed = super().steps(blocks), blocks != self._duration_block
        return np.where(is_timed, steps, steps[is_timed].min() if is_timed.any() else 0)

    def moments(self, sum_steps: Ints) -> Ints:
        moments = super().moments(sum_steps)
        return np.insert(moments, self._duration_block, -2) if self.has_duration else moments

    def placement(self, key: Any, name: str = "terms") -> Placement:
        if key is not duration:
            return super().placement(key, name)
        if not self.has_duration:
            raise ValueError(f"{name}: the duration is an unknown only in a problem with free_duration=True")
        return Placement(key, self._duration_block, 0, 1)

    def describe_blocks(self, blocks: Ints) -> str:
        steps = np.unique(self.steps(blocks))
        if blocks.ndim > 1 and len(blocks) > 1:
            return f"steps {steps[0]} to {steps[-1]}"
        return f"step {steps[0]}" if len(steps) == 1 else f"steps {listed([str(step) for step in steps])}"
