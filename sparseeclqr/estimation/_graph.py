"""Nonlinear factor graphs."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr._arrays import Floats, finite_copy, positive, real
from sparseeclqr.estimation._keys import Named, Picked
from sparseeclqr.estimation._result import NonlinearGraphResult
from sparseeclqr.estimation._statement import GraphStatement
from sparseeclqr.geometry._manifold import Manifold
from sparseeclqr.graph._model import Handle
from sparseeclqr.nonlinear._function import Function
from sparseeclqr.nonlinear._loss import LOSSES
from sparseeclqr.nonlinear._solve import Restart, solve_statement

Terms = Function | Mapping[Picked, ArrayLike]

_ROUNDED = 1e-3  # of its size: a guess this near to its manifold was rounded, as those in files are


class NonlinearGraph:
    """Nonlinear least squares over named groups of unknowns, with exact constraints, limits and any objective.

    The minimum that it finds is a local one.

    Examples
    --------
    >>> import numpy as np, sparseeclqr as se
    >>> t, y = np.arange(4.0), [2.0, 1.1, 0.5, 0.3]
    >>> graph = se.NonlinearGraph()
    >>> k = graph.unknowns("k", [[1.0, 1.0]])
    >>> times = graph.unknowns("t", t[:, None])
    >>> _ = graph.fix(times)
    >>> _ = graph.add_cost(se.Function(lambda k, t: k[0] * np.exp(-k[1] * t[0]), k[0], times), rhs=y)
    >>> graph.solve()[k[0]].round(2)
    array([2.01, 0.65])
    """

    def __init__(self) -> None:
        self._statement = GraphStatement()
        self._restart: Restart | None = None

    def __copy__(self) -> NonlinearGraph:
        """A graph that can be changed without changing this one. The same keys serve both."""
        new = NonlinearGraph()
        new._statement, new._restart = copy.copy(self._statement), self._restart
        return new

    def unknowns(self, name: str, guess: ArrayLike, manifold: Manifold | None = None) -> Named:
        """Add a group of unknowns of one kind, such as all the poses.

        Parameters
        ----------
        name : str
            For messages.
        guess : array_like, shape (count, size)
            With a row for each unknown.
        manifold : Manifold, optional
            One from `sparseeclqr.geometry`. Without it the unknowns are plain vectors.

        Returns
        -------
        group
            Index it by an integer, a slice or an array for a key. The group itself is the key of all its unknowns.
        """
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, not {type(name).__name__}")
        if any(name == group.name for group in self._statement.layout.named):
            raise ValueError(f"the graph has unknowns named {name!r} already")
        values = finite_copy(real(guess, f"the guess of {name}"), f"the guess of {name}")
        if values.ndim != 2 or not values.size:
            raise ValueError(
                f"the guess of {name} must have shape (count, size), but its shape is {values.shape}. For one vector, "
                "pass [guess]; for many numbers, guess[:, None]"
            )
        return self._statement.add_group(name, values if manifold is None else _on(manifold, values, name), manifold)

    def add_cost(
        self,
        terms: Terms,
        rhs: ArrayLike = 0,
        weight: ArrayLike = 1.0,
        name: str | None = None,
        loss: str | None = None,
        loss_scale: float = 1.0,
    ) -> Handle:
        """Add the cost ``r' weight r`` at each position, where ``r`` is the function less ``rhs``.

        Parameters
        ----------
        terms, rhs, name
            As for `add_constraint`.
        weight : array_like
            A number, one for each row, or a semidefinite matrix: an inverse covariance. It may have a leading axis of
            positions. If there are as many positions as rows, that needs shape (positions, 1, 1) or a matrix for each.
        loss : {"huber", "cauchy", "soft_l1"}, optional
            A position whose cost would be ``s`` then costs ``loss_scale**2 * loss(s / loss_scale**2)``.
        loss_scale : float
            The weighted norm from which a position counts as an outlier.

        Returns
        -------
        Handle
        """
        scale = positive(loss_scale, "loss_scale")
        if loss is None:
            return self._statement.add_cost(terms, rhs, weight, name)
        if not isinstance(loss, str) or loss not in LOSSES:
            raise ValueError(f'loss must be "huber", "cauchy", "soft_l1" or None, not {loss!r}')
        return self._statement.add_robust_cost(terms, rhs, weight, name, loss, scale)

    def add_constraint(self, terms: Terms, rhs: ArrayLike = 0, name: str | None = None) -> Handle:
        """Require a function of any unknowns to equal ``rhs`` exactly.

        Parameters
        ----------
        terms : Function or dict
            A dict from keys to matrices states a sum of linear terms.
        rhs : array_like
            A number, one for each row, or of shape (positions, rows).
        name : str, optional
            For messages, and for asking a result.

        Returns
        -------
        Handle
        """
        return self._statement.add_constraint(terms, rhs, name)

    def bound(
        self,
        terms: Terms,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        name: str | None = None,
        *,
        weight: ArrayLike | None = None,
        price: ArrayLike | None = None,
    ) -> Handle:
        """Keep a function of any unknowns between two limits.

        Parameters
        ----------
        terms, lower, upper, name, weight, price
            As for `NonlinearControl.bound`.

        Returns
        -------
        Handle
        """
        return self._statement.add_bound(terms, lower, upper, name, weight, price)

    def add_objective(self, terms: Terms, name: str | None = None) -> Handle:
        """Add a function's own value to the cost, at each position.

        Parameters
        ----------
        terms, name
            As for `NonlinearControl.add_objective`.

        Returns
        -------
        Handle
        """
        return self._statement.add_objective(terms, name)

    def fix(self, key: Picked, name: str | None = None) -> Handle:
        """Hold some unknowns where they are: at their guess, or else at the last solution.

        Parameters
        ----------
        key : key
        name : str, optional

        Returns
        -------
        Handle
            Its ``remove`` frees them. For plain vectors, its ``update`` moves them.
        """
        return self._statement.fix(key, name)

    def solve(
        self, *, tolerance: float = 1e-8, max_iterations: int = 1000, callback: Callable[[Any], object] | None = None
    ) -> NonlinearGraphResult:
        """Find a local minimum, from the last one or else from the guesses.

        Parameters
        ----------
        tolerance, max_iterations, callback
            As for `NonlinearControl.solve`.

        Returns
        -------
        NonlinearGraphResult

        Raises
        ------
        ConvergenceError
            If it stops where the optimality conditions do not hold. Its ``solution`` is the best iterate.

        Warns
        -----
        RankWarning
            If the graph leaves some unknowns free, as it does where no pose is fixed.
        """
        statement, last = self._statement, self._restart
        if not statement.values:
            raise ValueError("the graph has no unknowns")
        guess = (last or Restart(np.zeros(0)))._replace(z=statement.first_guess())
        result, restart = solve_statement(
            statement, guess, last is not None, tolerance, max_iterations, callback, NonlinearGraphResult
        )
        result._warn_of_free_unknowns()
        self._restart, statement.values = restart, [result[group] for group in statement.layout.named]
        return result

    def __repr__(self) -> str:
        groups = ", ".join(f"{len(group):,} of {group.name}" for group in self._statement.layout.named) or "no unknowns"
        return f"<NonlinearGraph with {groups}>"


def _on(manifold: Manifold, values: Floats, name: str) -> Floats:
    if not isinstance(manifold, Manifold):
        raise TypeError(f"manifold must be a Manifold, such as geometry.Pose3, not {manifold!r}")
    if manifold._size not in (None, values.shape[1]):
        raise ValueError(
            f"the guess of {name} must have shape (count, {manifold._size}) for {manifold}, not {values.shape}"
        )
    with np.errstate(all="ignore"):
        settled = manifold._moved(values, np.zeros((len(values), manifold.freedom)))
    if len(off := np.flatnonzero(~(np.abs(settled - values) <= _ROUNDED * np.maximum(np.abs(values), 1)).all(axis=1))):
        raise ValueError(
            f"the guess of {name}[{off[0]}] is not on its manifold: a step of zero moves {values[off[0]]} to "
            f"{settled[off[0]]}. A quaternion must have length 1"
        )
    return np.ascontiguousarray(settled)
