"""One factorization of a system, by the fast kernel or the careful one."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, Mask, Sparse, random_signs
from sparseeclqr._core import _numeric
from sparseeclqr._lazy import lazy
from sparseeclqr.qr._blas_threads import whole_products
from sparseeclqr.qr._resources import available_memory, default_threads, require_memory
from sparseeclqr.qr._system import System, csr

_SMALL_WORK = 4e7  # flops; less runs on one thread, whatever the machine has
_SMALL_MEMORY = 2.0**28  # bytes; less is taken without asking what is available


def factorize_fast(system: System, previous: Factor | None = None) -> Factor | None:
    """Factorize in the given order, or return None if a hard pivot is in doubt or a soft one is missing."""
    core = _factorize(system, previous, keep_passed=system.options.keep_passed)
    return None if core is None else Factor(system, core)


def factorize_carefully(
    system: System,
    units: Floats,
    weak: float,
    delay: bool,
    previous: Factor | None = None,
    *,
    sparing: bool = False,
    local: bool = False,
    keep_all: bool = False,
) -> Factor:
    """Factorize with decisions about rank. Weak pivots are delayed, or else weak hard entries count as zero.

    With ``sparing``, fronts that the fast kernel can do are left to it, or taken from a fast ``previous``. With
    ``local``, only cancellation within one front counts. With ``keep_all``, only exact zeros are dependent.
    """
    noise, rank = (0.0, 0.0) if keep_all else (system.noise, system.rank_tol)
    care = {"units": units, "noise": noise, "rank": rank, "weak": weak, "delay": delay}
    core = _factorize(system, previous, memory_factor=1 if sparing else 3, sparing=sparing, local=local, **care)
    assert core is not None
    return Factor(system, core, units)


def fits_in_memory(system: System, memory_factor: int = 1) -> bool:
    """By a cheap bound, which may be too cautious."""
    bound = system.schedule.core.memory_bound
    return bound <= _SMALL_MEMORY or memory_factor * bound <= available_memory()


def _factorize(
    system: System, previous: Factor | None, memory_factor: int = 1, **care: Any
) -> _numeric.Factorization | None:
    """Run the core on the threads that the work repays, once it is known that the memory is there."""
    analysis = system.schedule.core
    if not fits_in_memory(system, memory_factor):
        require_memory(memory_factor * analysis.predict(system.root_weights)[-1])
    earlier = previous.core if previous else None
    if analysis.total_work < _SMALL_WORK:
        return _numeric.factorize(analysis, system.core, earlier, 1, **care)
    threads = system.options.threads or default_threads()
    with whole_products(threads):
        return _numeric.factorize(analysis, system.core, earlier, threads, **care)


class Factor:
    """One factorization. ``units`` are those that the careful kernel used, and None for the fast one.

    With a ``stiffness``, the core holds independent hard rows as soft ones of these root weights, where they are not 0.
    """

    def __init__(
        self, system: System, core: _numeric.Factorization, units: Floats | None = None, stiffness: Floats | None = None
    ):
        self.system = system
        self.core = core
        self.units = units
        self.stiffness = stiffness

    @property
    def hard_rank(self) -> int:
        return self.core.hard_rank if self.stiffness is None else int(np.count_nonzero(self.system.hard))

    @lazy
    def held(self) -> Mask:
        """The rows that the core took as hard."""
        return self.system.hard if self.stiffness is None else self.system.hard & (self.stiffness == 0)

    @lazy
    def pivots(self) -> tuple[Ints, Ints]:
        """The slot and the column of each pivot."""
        return self.core.pivots()

    @lazy
    def is_pivot(self) -> Mask:
        mask = np.zeros(len(self.system.root_weights), bool)
        mask[self.pivots[0]] = True
        return mask

    @lazy
    def soft_pivot(self) -> Mask:
        return self.is_pivot & ~self.held

    @lazy
    def vanished(self) -> Ints:
        """The hard rows that the others make redundant or contradict."""
        return np.flatnonzero(self.held & ~self.is_pivot)

    @lazy
    def free(self) -> Ints:
        """The columns without a pivot."""
        mask = np.ones(self.system.schedule.pattern.core.columns, bool)
        mask[self.pivots[1]] = False
        return np.flatnonzero(mask)

    @lazy
    def triangle(self) -> Sparse:
        return csr(self.core.triangle(), self.system.schedule.pattern.core.columns)

    @lazy
    def probe(self) -> float:
        """Of a fast factorization: the largest unknown when the rows of R are given random signs."""
        core, system = self.core, self.system
        shake = random_signs(len(system.root_weights))
        if core.hard_rank:  # hard pivots that all look sound can compound into a dependency, so shake those too
            sizes = system.core.multiply(system.plain_units, magnitudes=True) / (core.largest or 1.0)
            x = core.solve(core.transform(shake * np.where(system.hard, sizes, 1)))
        else:
            x = core.solve(shake)
        return float(np.abs(x[: system.schedule.columns]).max(initial=0))

    @property
    def hard_rounding(self) -> float:
        """Of a fast factorization: the error that rounding in hard rows can cause. The check sees only their misses."""
        if self.system.schedule.causal or not self.core.hard_rank:
            return 0.0
        return _tolerances.EPS * self.probe * (self.core.largest or 1.0)

    def sensitivity(self) -> float | None:
        """Of a fast factorization: the error that rounding can cause, for each unit of ``max|r| / max|x|``.

        This is the term of least squares in the squared condition number. The check cannot see it under hard rows,
        because it projects with the same rounded pivots. None if the pivots leave a doubt about rank or stiffness.
        """
        core, schedule = self.core, self.system.schedule
        largest, smallest = core.largest, core.smallest
        in_range = largest < _tolerances.FAST_RANGE and smallest * _tolerances.FAST_RANGE > 1
        if not (in_range and largest <= _tolerances.FAST_SPREAD * smallest):
            return None
        inverse = 1 / smallest
        if not schedule.causal:
            largest = largest or 1.0
            if not self.probe * largest <= _tolerances.FAST_CONDITION:
                return None
            inverse = max(inverse, self.probe)
        return _tolerances.EPS * core.cancellation * largest * inverse * inverse
