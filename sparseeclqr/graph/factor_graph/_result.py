"""The result of solving a factor graph."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr._arrays import Floats, Ints, starts_of
from sparseeclqr._lazy import lazy
from sparseeclqr.accuracy._report import covariance_of
from sparseeclqr.graph._result import Result
from sparseeclqr.graph.factor_graph._assembly import GraphAssembly
from sparseeclqr.qp._conditionals import conditionals_of
from sparseeclqr.qr._growth import from_scratch
from sparseeclqr.qr._schedule import schedule_block_by_block


@dataclass(frozen=True, eq=False)
class Conditional:
    """A block's best value given the blocks eliminated after it: ``offset - sum(gains[key] @ value of key)``.

    Attributes
    ----------
    key : hashable
    gains : dict
        A matrix for each key of the block's separator.
    offset : ndarray
    """

    key: Hashable
    gains: dict[Hashable, Floats]
    offset: Floats

    def __call__(self, values: Mapping[Any, ArrayLike]) -> Floats:
        """The block's value, given one for each key of ``gains``. A `GraphResult` serves as ``values``."""
        return self.offset - sum(gain @ np.ravel(values[key]) for key, gain in self.gains.items())


class GraphResult(Result, Mapping[Any, Floats]):
    """What `FactorGraph.solve` returns: a mapping from each key to its block's value."""

    _assembly: GraphAssembly
    __eq__, __hash__ = object.__eq__, object.__hash__

    def _columns(self, key: Hashable) -> slice:
        block, starts = self._assembly.blocks.block(key), self._assembly.pattern.block_start
        return slice(starts.item(block), starts.item(block + 1))

    def __getitem__(self, key: Hashable) -> Floats:
        return self._optimum.x[self._columns(key)].copy()

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._assembly.blocks)

    def __len__(self) -> int:
        return len(self._assembly.blocks)

    def covariance(self, key: Hashable, *others: Hashable) -> Floats:
        """The covariance of a block, or the joint one of several, when each weight is an inverse covariance.

        Constraints and active bounds have no variance. Asking for every block's costs about one factorization.

        Parameters
        ----------
        key, *others : hashable

        Returns
        -------
        ndarray

        Raises
        ------
        numpy.linalg.LinAlgError
            If the graph does not determine one of these unknowns.
        """
        keys = [*key, *others] if isinstance(key, list) else [key, *others]  # a list is never a key itself
        columns = np.concatenate([np.arange(span.start, span.stop) for span in map(self._columns, keys)])
        return covariance_of(self._optimum.minimizer.decomposition, columns, self._assembly)

    def conditional(self, key: Hashable) -> Conditional:
        """A block's best value as an affine function of the blocks that are eliminated after it.

        It holds wherever those blocks leave the constraints feasible.

        Parameters
        ----------
        key : hashable

        Returns
        -------
        Conditional
        """
        block, sizes = self._assembly.blocks.block(key), self._assembly.pattern.sizes
        position, (start, separators), layout, reduced = self._eliminated
        front = position[block]
        gains, offset = reduced.conditionals(layout, np.array([front], np.int32), np.array([block], np.int32))
        separator = separators[start[front] : start[front + 1]]
        edges = starts_of(sizes[separator])
        parts = np.split(gains.reshape(sizes[block], edges[-1]), edges[1:], axis=1)
        return Conditional(key, dict(zip(map(self._assembly.block, separator), parts, strict=False)), offset)

    @lazy
    def _eliminated(self) -> tuple[Ints, tuple[Ints, Ints], Any, Any]:
        order = from_scratch(self._optimum.problem.system.schedule).given_order
        schedule = schedule_block_by_block(self._assembly.pattern, order)
        reduced = conditionals_of(self._optimum, schedule, "the conditionals").final
        return np.argsort(order), schedule.core.separators(), schedule.core, reduced

    def __repr__(self) -> str:
        return f"<GraphResult of {len(self):,} blocks: {self._summary()}>"
