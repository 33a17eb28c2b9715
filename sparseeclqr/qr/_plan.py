"""What a factorization will cost, from the pattern alone."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr._lazy import Recomputed, lazy
from sparseeclqr.qr._names import Names
from sparseeclqr.qr._resources import in_bytes
from sparseeclqr.qr._schedule import Schedule


class Prediction(NamedTuple):
    """For each front, and then in all."""

    pivots: Ints
    columns: Ints
    rows: Ints
    flops: Floats
    memory: float


class Plan(Recomputed):
    """An elimination order, and what factorizing in it will cost. The ``analyze`` functions return one.

    The figures are those of the factorization that will run, so with long rows stretched.

    Attributes
    ----------
    order : ndarray or list
        The columns (for a graph or a control problem, the keys), first eliminated first.
    nnz : int
        Entries of ``R``, diagonal included, without the padding that merged fronts add.
    flops : int
        Floating-point operations of one factorization, likewise without padding, so that orders can be compared.
    max_front : int
        Columns of the widest front.
    memory : int
        Bytes that a factorization and a solve take at their peak, beyond the problem itself.
    """

    def __init__(self, schedule: Schedule, root_weights: Floats, names: Names):
        self._schedule = schedule
        self._root_weights = root_weights  # of every row, links included
        self._names = names

    @lazy
    def _prediction(self) -> Prediction:
        return Prediction(*self._schedule.core.predict(self._root_weights))

    @property
    def order(self) -> Any:
        return [self._names.block(block) for block in self._schedule.given_order.tolist()]

    @property
    def nnz(self) -> int:
        return self._schedule.tree.nnz

    @property
    def flops(self) -> int:
        return self._flops

    @lazy
    def _flops(self) -> int:
        schedule = self._schedule if self._schedule.causal else self._schedule.unmerged()
        return int(Prediction(*schedule.core.predict(self._root_weights)).flops.sum())

    @property
    def max_front(self) -> int:
        return int(np.max(self._prediction.columns))

    @property
    def memory(self) -> int:
        return int(self._prediction.memory)

    def __repr__(self) -> str:
        return (
            f"<Plan for {self._schedule.columns:,} unknowns: {self.nnz:,} entries in R, {self.flops:.3g} flops, "
            f"widest front {self.max_front:,}, {in_bytes(self.memory)}>"
        )
