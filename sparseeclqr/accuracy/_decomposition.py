"""A factor at some level of care with what is derived from it, and the ladder of levels that a solve may climb."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Ints
from sparseeclqr._lazy import Recomputed, lazy
from sparseeclqr.accuracy._conflict import redundant_rows
from sparseeclqr.accuracy._covariance import Covariance, Covariances
from sparseeclqr.accuracy._levels import (
    CAREFUL,
    FAST,
    SPARING,
    STRICT,
    WEIGHTED,
    careful_levels,
    factorize_at,
    first_careful_level,
)
from sparseeclqr.accuracy._rank import RankProof
from sparseeclqr.accuracy._weighting import factorize_by_weighting, suits_weighting
from sparseeclqr.qr._factor import Factor, factorize_fast
from sparseeclqr.qr._system import System

_NONE = np.zeros(0, np.int64)
# A system whose rank no level of care could settle is tried in other orders only if that takes fewer flops than this.
_WORTH_A_TRY = 1e6
_WORTH_A_TRY_FOR_REDUNDANCY = 1e9  # where hard rows may be dependent, which another order often shows


class Decomposition(Recomputed):
    """One way of factorizing a system, and all that is derived from it. ``number`` is its level of care."""

    def __init__(self, system: System, number: int, factor: Factor | None = None, sensitivity: float = np.inf):
        self.system = system
        self.number = number
        self.sensitivity = sensitivity
        if factor is not None:
            self.factor = factor

    @classmethod
    def first(cls, system: System, number: int = FAST, previous: Factor | None = None) -> Decomposition:
        """The decomposition at this level, or the next that serves if the fast kernel or weighting does not."""
        if number == FAST:
            return cls.after_fast(system, fast_factor(system, previous), previous)
        if number == WEIGHTED:
            if suits_weighting(system) and (factor := factorize_by_weighting(system)):
                return cls(system, WEIGHTED, factor)
            number = first_careful_level(system)
        return cls(system, number, factorize_at(system, number, previous))

    @classmethod
    def after_fast(cls, system: System, factor: Factor | None, previous: Factor | None) -> Decomposition:
        """From what the fast kernel made, if that leaves no doubt, and otherwise at the first level that serves."""
        if factor is not None and (sensitivity := factor.sensitivity()) is not None:
            return cls(system, FAST, factor, sensitivity)
        sparing = factor is not None and first_careful_level(system) == SPARING
        return cls.first(system, WEIGHTED, factor if sparing else previous)

    @lazy
    def factor(self) -> Factor:
        return Decomposition.first(self.system, self.number).factor

    @lazy
    def proof(self) -> RankProof:
        return RankProof(
            self.factor, _tolerances.CONTRACTS_CLEARLY if self.number == SPARING else _tolerances.CONTRACTS
        )

    @property
    def doubt(self) -> float:
        """Zero if its rank is proved. The fast kernel drops only exact zeros, and weighting comes with its proof."""
        return 0.0 if self.number <= WEIGHTED else self.proof.doubt

    @lazy
    def undetermined(self) -> Ints:
        """The user's unknowns that are shown to differ between minimizers."""
        full = self.factor.core.rank == self.system.schedule.pattern.core.columns
        return _NONE if full else self.proof.undetermined

    @lazy
    def redundant(self) -> Ints:
        """As many of the user's hard rows as the others imply."""
        level = first_careful_level(self.system) if self.number == FAST else self.number
        return redundant_rows(self.factor, lambda system: factorize_at(system, level))

    def covariance(self, columns: Ints) -> Covariance:
        """Of some determined columns."""
        found = self._covariances.of(columns)
        return found._replace(error=max(found.error, self.doubt))

    @lazy
    def _covariances(self) -> Covariances:
        return Covariances(self.factor, self.sensitivity)


class Ladder:
    """The decompositions of one system. One whose rank could not be proved is not made a second time."""

    def __init__(self, system: System):
        self._system = system
        self._doubted: set[tuple[int, int]] = set()  # each is an order's number and a level

    def others(self, present: Decomposition) -> Iterator[Decomposition]:
        """The careful levels, and then other orders: rounding compounds differently in each."""
        system = self._system
        levels = careful_levels(system)
        own = present.number if present.system is system else None
        yield from self._of_order(0, system, [level for level in levels if level != own])
        if present.doubt and all(level == own or (0, level) in self._doubted for level in levels):
            redundancy = system.core.possibly_dependent(system.hard).any()
            if system.schedule.core.total_work > (_WORTH_A_TRY_FOR_REDUNDANCY if redundancy else _WORTH_A_TRY):
                return
        if len(system.schedule.fronts.cuts) <= 2:  # one front pivots as it likes, whatever the order
            return
        for order, schedule in enumerate(system.schedule.alternatives(), 1):
            other = System(schedule, system.buffers, system.root_weights, system.options)
            yield from self._of_order(order, other, [CAREFUL, STRICT])

    def _of_order(self, order: int, system: System, levels: list[int]) -> Iterator[Decomposition]:
        for level in levels:
            if (order, level) not in self._doubted:
                decomposition = Decomposition.first(system, level)
                if decomposition.doubt:
                    self._doubted.add((order, level))
                yield decomposition


def fast_factor(system: System, previous: Factor | None) -> Factor | None:
    return factorize_fast(system, previous) if system.options.rank_tol is None else None
