"""Least-squares steps that need no decision about rank, and so run on the fast kernel.

Hard rows are given a weight, and each unknown a row of its own that holds it near where it is. Only the dynamics and
the links of a causal schedule stay hard: there they are substitutions, which need no pivot.
"""

from __future__ import annotations

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats
from sparseeclqr._core import _numeric
from sparseeclqr.qp._program import Program
from sparseeclqr.qr._factor import Factor, factorize_carefully, factorize_fast
from sparseeclqr.qr._pattern import (
    BLOCK,
    BLOCK_STEP,
    BUFFER,
    COUNT,
    KIND,
    ROWS,
    SCALAR,
    SIGN,
    TERM_FIELDS,
    UNIT,
    Pattern,
    defining_rows,
)
from sparseeclqr.qr._schedule import Schedule
from sparseeclqr.qr._system import System

_ONE = np.ones(1)


class ProximalSteps:
    """Minimizes ``sum(weights * (A dx - targets)**2) + sum(damping * dx**2) + 2 gradient @ dx`` for a program's rows.

    Without ``damped`` the weighted rows must have full rank by themselves.
    """

    def __init__(self, program: Program, damped: bool):
        self._program, self._damped = program, damped
        schedule, self._buffers = program.system.schedule, [*program.system.buffers, _ONE]
        pattern = (
            schedule.pattern if schedule.causal else _without_definitions(schedule.pattern, len(self._buffers) - 1)
        )
        self.defining = defining_rows(pattern)
        if damped:
            pattern = _with_unit_rows(pattern, len(self._buffers) - 1)
        self._schedule = (
            schedule if pattern is schedule.pattern else Schedule(pattern, pattern, schedule.order, schedule.fronts)
        )
        # Fronts can be shared from one step to the next only where the weights of some stay as they are.
        self._options = program.system.options._replace(keep_passed=program.system.options.keep_passed and not damped)
        self._factor: Factor | None = None

    def factorize(self, weights: Floats, damping: Floats) -> _numeric.Steps:
        """The weights of the defining rows are not read."""
        roots = np.sqrt(np.concatenate([weights, damping]) if self._damped else weights)
        roots[: len(weights)][self.defining] = np.inf
        system = System(self._schedule, self._buffers, roots, self._options)
        self._factor = factorize_of_full_rank(system, self._program.scales.units, self._factor)
        self._program.cache.refactorized += self._factor.core.refactorized
        return _numeric.direct_steps(self._factor.core, len(weights))


def factorize_of_full_rank(system: System, units: Floats | None, previous: Factor | None = None) -> Factor:
    """``units`` are the system's own if None."""
    return factorize_fast(system, previous) or factorize_carefully(
        system, system.units if units is None else units, _tolerances.WEAK, delay=True
    )


def _without_definitions(pattern: Pattern, buffer: int) -> Pattern:
    """The same rows, with each identity block stored as a number."""
    unit = pattern.terms[:, KIND] == UNIT
    if not unit.any():
        return pattern
    terms = pattern.terms.copy()
    terms[unit, KIND], terms[unit, BUFFER] = SCALAR, buffer
    return Pattern(pattern.sizes, pattern.families, terms)


def _with_unit_rows(pattern: Pattern, buffer: int) -> Pattern:
    """The pattern with a row of the identity for each unknown, in a family for each run of blocks of one size."""
    first = np.flatnonzero(np.diff(pattern.sizes, prepend=-1))
    families = np.ones((len(first), 3), np.int64)
    families[:, COUNT], families[:, ROWS] = np.diff(first, append=len(pattern.sizes)), pattern.sizes[first]
    terms = np.zeros((len(first), TERM_FIELDS), np.int64)
    terms[:, BLOCK], terms[:, [BLOCK_STEP, KIND, SIGN, BUFFER]] = first, (1, SCALAR, 1, buffer)
    return Pattern(pattern.sizes, np.concatenate([pattern.families, families]), np.concatenate([pattern.terms, terms]))
