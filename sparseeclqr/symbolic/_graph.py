"""Factor graphs with exact entries."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy

from sparseeclqr.symbolic import _inputs
from sparseeclqr.symbolic._system import Conditional, Factor, Sweep, make_factor


@dataclass(frozen=True)
class GraphSolution:
    """An exact minimizer. ``result[key]`` is a block's value, as a column.

    Attributes
    ----------
    cost : sympy.Expr
        The least cost.
    rank : int
        The rank of the hard and soft rows together.
    constraint_rank : int
        The rank of the hard rows.
    """

    cost: sympy.Expr
    rank: int
    constraint_rank: int
    _values: dict[Hashable, sympy.Matrix] = field(repr=False)
    _conditionals: dict[Hashable, Conditional] = field(repr=False)

    def __getitem__(self, key: Hashable) -> sympy.Matrix:
        return self._values[key]

    def conditional(self, key: Hashable) -> Conditional:
        """The block's best value, as an affine function of the blocks eliminated after it."""
        return self._conditionals[key]


class FactorGraph:
    """Costs and constraints over named blocks, solved exactly.

    Examples
    --------
    >>> w = sympy.Symbol("w", positive=True)
    >>> graph = FactorGraph()
    >>> graph.add_cost({"p": 1}, 1)
    >>> graph.add_cost({"q": 1}, 3, weight=w)
    >>> graph.add_constraint({"p": 1, "q": -1}, 0)
    >>> graph.solve()["p"]
    Matrix([[(3*w + 1)/(w + 1)]])
    """

    def __init__(self) -> None:
        self._sizes: dict[Hashable, int] = {}
        self._factors: list[Factor] = []

    def add_cost(self, terms: Mapping[Any, Any], rhs: Any, weight: Any = 1, name: str | None = None) -> None:
        """Add the cost ``r' weight r``, where ``r = sum(matrix @ block) - rhs``.

        Parameters
        ----------
        terms : dict
            A matrix for each key. A scalar is a multiple of the identity, and a 1-D term is one row.
        rhs : scalar or vector
        weight : scalar, vector or matrix
            Semidefinite. In a scalar or a vector, infinity makes a hard row.
        name : str, optional
            What errors call these rows.
        """
        label = f"factor {len(self._factors)}" if name is None else name
        what = {key: f"the term {key!r} of {label}" for key in terms}
        # A scalar term on a new block takes its size from whatever else tells the number of rows.
        counts = [_inputs.matrix(term, what[key]).rows for key, term in terms.items() if _inputs.depth(term)]
        counts += [self._sizes[key] for key in terms if key in self._sizes]
        counts += [len(rhs) if _inputs.depth(rhs) else 1]
        blocks = [
            (key, _inputs.matrix(term, what[key], counts[0], self._sizes.get(key))) for key, term in terms.items()
        ]
        self._factors.append(make_factor(label, blocks, rhs, weight))
        self._sizes |= {key: matrix.cols for key, matrix in blocks}

    def add_constraint(self, terms: Mapping[Any, Any], rhs: Any, name: str | None = None) -> None:
        """Add the hard rows ``sum(matrix @ block) = rhs``. The arguments are those of `add_cost`."""
        self.add_cost(terms, rhs, sympy.oo, name)

    def solve(self, ordering: str | Sequence[Hashable] = "auto") -> GraphSolution:
        """Find the minimizer; the one of least norm, with a `RankWarning`, when there are many.

        Parameters
        ----------
        ordering : "auto", "natural" or sequence of keys
            The keys, first eliminated first. Both names mean the order in which the keys first appeared.

        Returns
        -------
        GraphSolution

        Raises
        ------
        InfeasibleError
            If hard rows contradict each other.
        """
        if isinstance(ordering, str) and ordering not in ("auto", "natural"):
            raise ValueError(f'ordering must be "auto", "natural" or a list of keys, not {ordering!r}')
        order = list(self._sizes if isinstance(ordering, str) else ordering)
        if len(order) != len(self._sizes) or set(order) != set(self._sizes):
            raise ValueError(f"ordering must list each of the keys {list(self._sizes)} once")
        sweep = Sweep({key: self._sizes[key] for key in order}, self._factors)
        sweep.bring(range(len(self._factors)))
        for key in order:
            sweep.eliminate(key)
        return GraphSolution(sweep.cost, len(sweep.pivots), sweep.constraint_rank, *sweep.finish())
