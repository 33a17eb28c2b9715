"""What the results of factor graphs and control problems share: all that is read by handle."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr._lazy import Recomputed, lazy
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.graph._model import Handle
from sparseeclqr.qp._optimum import Optimum


class Result(Recomputed):
    """A solved problem. It stays as it is when the problem changes."""

    def __init__(self, assembly: Assembly, optimum: Optimum):
        self._assembly = assembly
        self._optimum = optimum

    @property
    def cost(self) -> float:
        """The sum of all costs, with no factor 1/2."""
        return self._optimum.cost

    @property
    def violation(self) -> float:
        """The most by which a constraint of priority 0 or a bound is missed."""
        return self._optimum.violation

    @property
    def rank(self) -> int:
        """The rank of all rows together."""
        return self._optimum.minimizer.rank

    @property
    def constraint_rank(self) -> int:
        """The rank of the hard rows and the active limits."""
        return self._optimum.minimizer.constraint_rank

    @property
    def iterations(self) -> int:
        """Steps of the search for the active limits; 0 if none was in the way, or the last solve's set served."""
        return self._optimum.iterations

    @property
    def refactorized(self) -> int:
        """How many fronts this solve factorized, rather than took from the solve before it."""
        return self._optimum.refactorized

    @property
    def redundant(self) -> Ints:
        """Positions among the hard rows of a set that the others imply."""
        hard = np.flatnonzero(self._assembly.root_weights == np.inf)
        return np.flatnonzero(np.isin(hard, self._optimum.minimizer.decomposition.redundant))

    @property
    def redundant_names(self) -> list[str]:
        """The names of the constraints that hold the `redundant` rows."""
        rows = np.flatnonzero(self._assembly.root_weights == np.inf)[self.redundant]
        return [named.name for named in self._assembly.rows(rows)]

    @property
    def given_up(self) -> dict[str, float]:
        """By name: for each constraint of priority 1 or more, the norm of its `residual`, and for each bound that is
        soft or has such a priority, the norm of its excess."""
        misses, limits = self._residuals.copy(), self._assembly.limits
        if limits is not None:
            misses[limits.rows] = limits.excess(misses[limits.rows])
        missed: dict[str, float] = {}
        for token, family in self._assembly.families.items():
            if family.priority or family.softness:
                norm = np.linalg.norm(misses[self._assembly.spans[token]])
                missed[family.name] = float(np.hypot(missed.get(family.name, 0.0), norm))
        return missed

    def multipliers(self, handle: Handle | str | None = None) -> Floats:
        """The multipliers of a constraint or a bound, in ``cost + multipliers'(terms - rhs)``.

        A bound's are positive at its upper limit and negative at its lower one. With priorities they are those of the
        problem in which each constraint's right-hand side is what it achieved.

        Parameters
        ----------
        handle : Handle or str, optional
            The handle or its name. Without one, those of every hard row of ``to_sparse()``.

        Returns
        -------
        ndarray
            Of shape (rows,), or (steps, rows) for the vectorized form.
        """
        if handle is None:
            return self._multipliers[: len(self._assembly.b)][self._assembly.root_weights == np.inf]
        return self._part(self._multipliers, handle)

    def residual(self, handle: Handle | str) -> Floats:
        """``terms - rhs`` at the solution: for a constraint with a priority, what it gave up.

        For a bound or a linear cost it is the value of the terms. A matrix weight's root is part of it; other weights
        are not.

        Parameters
        ----------
        handle : Handle or str

        Returns
        -------
        ndarray
            Shaped as `multipliers` is.
        """
        token = self._token(handle)
        if token not in self._assembly.linear_costs:
            return self._part(self._residuals, handle)
        values = self._assembly.linear_rows(token) @ self._optimum.point[: self._assembly.pattern.core.columns]
        return values if self._assembly.linear_costs[token].steps is None else values[:, None]

    def active(self, handle: Handle | str) -> Ints:
        """Which rows of a bound are active: 1 at or past the upper limit, -1 for the lower one, otherwise 0.

        Parameters
        ----------
        handle : Handle or str

        Returns
        -------
        ndarray of int
            Shaped as `multipliers` is.
        """
        sides = np.zeros(len(self._assembly.b), int)
        if self._assembly.limits:
            sides[self._assembly.limits.rows] = self._optimum.side
        return self._part(sides, handle)

    @lazy
    def _multipliers(self) -> Floats:
        return self._optimum.multipliers()

    @lazy
    def _residuals(self) -> Floats:
        problem = self._optimum.problem
        return problem.system.core.multiply(self._optimum.x) - problem.b

    def _part(self, by_row: Any, handle: Handle | str) -> Any:
        token = self._token(handle)
        if token in self._assembly.linear_costs:
            raise ValueError(
                f"{self._assembly.linear_costs[token].words} is a linear cost, not a constraint or a bound"
            )
        family, values = self._assembly.families.get(token), by_row[self._assembly.spans[token]].copy()
        return values if family is None or family.steps is None else values.reshape(family.members, family.rows)

    def _token(self, handle: Handle | str) -> Hashable:
        if isinstance(handle, Handle):
            if handle._token not in self._assembly.spans and handle._token not in self._assembly.linear_costs:
                raise ValueError(f"{handle.name!r} was not part of the problem when it was solved")
            return handle._token
        if not isinstance(handle, str):
            raise TypeError(f"handle must be a Handle or a name, not {type(handle).__name__}")
        tokens = self._assembly.named(handle)
        if len(tokens) != 1:
            raise ValueError(f"{len(tokens)} parts of the problem are named {handle!r}; pass the handle itself")
        return tokens[0]

    def _summary(self) -> str:
        iterations = f", {self.iterations} iterations" if self.iterations else ""
        return f"cost {self.cost:.10g}, violation {self.violation:.2g}{iterations}"
