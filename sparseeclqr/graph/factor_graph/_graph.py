"""Factor graphs: least squares over named blocks."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.graph._family import (
    Family,
    Placement,
    as_bound,
    as_constraint,
    as_cost,
    as_linear_cost,
    family_of,
    items_of,
)
from sparseeclqr.graph._model import BaseModel, Handle
from sparseeclqr.graph.factor_graph._assembly import GraphAssembly
from sparseeclqr.graph.factor_graph._factors import Factors
from sparseeclqr.graph.factor_graph._result import GraphResult
from sparseeclqr.qr._growth import from_scratch, grown
from sparseeclqr.qr._plan import Plan
from sparseeclqr.qr._schedule import Schedule, make_schedule
from sparseeclqr.qr._system import MOST_ITERATIONS, checked_options

Ordering = str | Sequence[Hashable]
Pairs = Iterable[tuple[Hashable, Hashable]] | None


class FactorGraph(BaseModel):
    """Costs, constraints and bounds over blocks of unknowns, each named by any hashable key.

    A block's size comes from the first term that mentions it. A term is a matrix, a 1-D array for one row, or a
    number for a multiple of the identity.

    Examples
    --------
    >>> import sparseeclqr as se
    >>> graph = se.FactorGraph()
    >>> _ = graph.add_cost({"p": 1}, [1, 0]), graph.add_cost({"q": 1}, [3, 2])
    >>> _ = graph.add_constraint({"p": 1, "q": -1}, 0)
    >>> graph.solve()["p"]
    array([2., 1.])
    """

    def __init__(self) -> None:
        super().__init__()
        self._factors = Factors()
        self._scheduled_at = 0, 0  # the factors' ``numbering`` and ``added`` when the last schedule was made

    def __copy__(self) -> Any:
        """A graph that can be changed without changing this one."""
        new = super().__copy__()
        new._factors = copy.copy(self._factors)
        return new

    def add_cost(
        self, terms: Mapping[Any, ArrayLike], rhs: ArrayLike = 0, weight: ArrayLike = 1.0, name: str | None = None
    ) -> Handle:
        """Add the cost ``r' weight r``, where ``r`` is the sum of the terms less ``rhs``.

        Parameters
        ----------
        terms : dict
            For each key, the matrix that multiplies its block.
        rhs : array_like
        weight : array_like
            A number, one for each row, or a semidefinite matrix: the inverse of the rows' covariance.
        name : str, optional

        Returns
        -------
        Handle
        """
        handle = self._add_plain(terms, rhs, weight, "cost", name)
        return handle or self._state(terms, [rhs, weight], lambda family: as_cost(family, rhs, weight), "cost", name)

    def add_constraint(
        self, terms: Mapping[Any, ArrayLike], rhs: ArrayLike = 0, name: str | None = None, priority: int = 0
    ) -> Handle:
        """Require the sum of the terms to equal ``rhs``.

        Parameters
        ----------
        terms, rhs, name
            As for `add_cost`.
        priority : int
            0 must hold. A higher number is met as nearly as the lower numbers allow, in least squares, and before
            any cost.

        Returns
        -------
        Handle
        """
        must_hold = type(priority) is int and priority == 0
        handle = self._add_plain(terms, rhs, np.inf, "constraint", name) if must_hold else None
        return handle or self._state(
            terms, [rhs], lambda family: as_constraint(family, rhs, priority), "constraint", name
        )

    def bound(
        self,
        terms: Mapping[Any, ArrayLike],
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        name: str | None = None,
        *,
        weight: ArrayLike | None = None,
        price: ArrayLike | None = None,
        priority: int = 0,
    ) -> Handle:
        """Keep the sum of the terms between two limits.

        Parameters
        ----------
        terms, name
            As for `add_cost`.
        lower, upper : array_like, optional
            None, or an infinity on that side, means no limit.
        weight, price : array_like, optional
            Either makes the bound soft: an excess then costs ``weight * excess**2 + price * excess``. Each is a
            number or one for each row; where one is infinite, the row stays hard.
        priority : int
            0 must hold. A higher number is met as nearly as the lower numbers allow, in least squares, and before
            the cost.

        Returns
        -------
        Handle
        """
        return self._state(
            terms,
            [lower, upper, weight, price],
            lambda family: as_bound(family, lower, upper, weight, price, priority),
            "bound",
            name,
        )

    def add_linear_cost(self, terms: Mapping[Any, ArrayLike], name: str | None = None) -> Handle:
        """Add the sum of the terms to the cost. If nothing keeps it from falling, a solve raises `UnboundedError`.

        Parameters
        ----------
        terms, name
            As for `add_cost`, with one row.

        Returns
        -------
        Handle
        """
        return self._state(terms, [], as_linear_cost, "linear cost", name)

    def analyze(self, ordering: Ordering = "auto", precede: Pairs = None) -> Plan:
        """Choose an elimination order, and predict what a solve from scratch will cost.

        Parameters
        ----------
        ordering : str or sequence of keys
            "auto", "mindegree", "colamd", "metis", "natural", or the keys in the order to eliminate them.
        precede : sequence of (key, key), optional
            Pairs ``(a, b)``: eliminate ``a`` before ``b``.

        Returns
        -------
        Plan
        """
        assembly = self._assembly()
        return self._plan(assembly, from_scratch(self._ordered(assembly, ordering, precede)))

    def solve(
        self,
        ordering: Ordering = "auto",
        precede: Pairs = None,
        *,
        rank_tol: float | None = None,
        max_iterations: int = MOST_ITERATIONS,
        threads: int | None = None,
    ) -> GraphResult:
        """Minimize the costs under the constraints and bounds. It raises and warns as `lstsq` does.

        Parameters
        ----------
        ordering, precede
            As for `analyze`.
        rank_tol, max_iterations, threads
            As for `lstsq`.

        Returns
        -------
        GraphResult
        """
        options, assembly = checked_options(threads, rank_tol, max_iterations), self._assembly()
        return GraphResult(assembly, self._optimize(assembly, self._ordered(assembly, ordering, precede), options))

    def _add_plain(self, terms: Any, rhs: Any, weight: Any, role: str, name: str | None) -> Handle | None:
        """The short way, for arguments that are plainly valid. `_state` takes all others, and finds their faults."""
        record = self._factors.pack(terms, rhs, weight) if name is None or isinstance(name, str) else None
        if record is None:
            return None
        name, words = self._name(role, name)
        return Handle(self, self._factors.add_record(record, name, words), name)

    def _state(
        self, terms: Any, sides: list[Any], finish: Callable[[Family], Family], role: str, name: str | None
    ) -> Handle:
        index, known = self._factors.index, self._factors.sizes
        placements, new = [], len(known)
        for key, _ in items_of(terms):
            block = index.get(key)
            placements.append(Placement(key, new, 0, None) if block is None else Placement(key, block, 0, known[block]))
            new += block is None
        # If every term is a number on a new block, only the other arguments can tell the size.
        lengths = (len(side) for side in sides if isinstance(side, list | tuple) or np.ndim(side))
        family, sizes = family_of(placements, terms.values(), None, next(lengths, 1))
        family = finish(family)
        name, words = self._name(role, name)
        for placement, size in zip(placements, sizes, strict=True):
            if placement.size is None:
                index[placement.key] = placement.block
                known.append(size)
        return Handle(self, self._factors.add_family(family._replace(name=name, words=words)), name)

    def _family_on_known_keys(self, terms: Any) -> Family:
        keys, sizes = [key for key, _ in items_of(terms)], self._factors.sizes
        blocks = self._blocks_named(keys, "terms")
        placements = [Placement(key, block, 0, sizes[block]) for key, block in zip(keys, blocks, strict=True)]
        return family_of(placements, terms.values())[0]

    def _find(self, token: Hashable) -> Family | None:
        return self._factors.find(token)

    def _replace(self, token: Hashable, old: Family, new: Family) -> None:
        self._factors.replace(token, old, new)

    def _remove(self, token: Hashable) -> None:
        self._factors.remove(token)

    def _assembly(self) -> GraphAssembly:
        return self._factors.assembly()

    def _ordered(self, assembly: Assembly, ordering: Any, precede: Any) -> Schedule:
        if not isinstance(ordering, str):
            ordering = self._blocks_named(ordering, "ordering")
        if precede is not None:
            if not np.iterable(precede):
                raise TypeError(f"precede must be a list of pairs of keys, not {type(precede).__name__}")
            precede = tuple(self._blocks_named(pair, "precede") for pair in precede) or None
        choice, factors = (ordering, precede), self._factors

        def make() -> Schedule:
            kept, (numbering, added) = self._scheduled, self._scheduled_at
            schedule: Schedule | None = None
            if kept and kept[0] == choice == ("auto", None) and numbering == factors.numbering:
                schedule = grown(kept[1], assembly.pattern, factors.added - added)
            schedule = schedule or make_schedule(
                assembly.pattern, ordering, precede, lambda block: repr(assembly.block(block))
            )
            self._scheduled_at = factors.numbering, factors.added
            return schedule

        return self._schedule(assembly, choice, make)

    def _blocks_named(self, keys: Any, name: str) -> tuple[int, ...]:
        if isinstance(keys, str) or not np.iterable(keys):
            raise TypeError(f"{name} must hold {'pairs of ' * (name == 'precede')}keys, but it has {keys!r}")
        try:
            return tuple(self._factors.index[key] for key in keys)
        except KeyError as error:
            raise ValueError(f"{name} names {error.args[0]!r}, which is not in the graph") from None

    def __repr__(self) -> str:
        return f"<FactorGraph of {len(self._factors):,} factors on {len(self._factors.sizes):,} blocks>"
