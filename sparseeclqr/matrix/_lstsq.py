"""Sparse least squares in one call."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr._arrays import Floats, finite_copy, real
from sparseeclqr.accuracy._solver import SolverCache
from sparseeclqr.matrix._arguments import below, checked_limit, checked_matrix, checked_rhs, stack
from sparseeclqr.matrix._factorization import schedule_matrix
from sparseeclqr.matrix._fit import Fit, fit_each, fit_on_chain
from sparseeclqr.matrix._small import is_small, one_front
from sparseeclqr.qp._limits import Limits
from sparseeclqr.qr._resources import ordering_threads
from sparseeclqr.qr._system import MOST_ITERATIONS, System, checked_options


def lstsq(
    A: Any,
    b: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    C: Any = None,
    d: ArrayLike | None = None,
    G: Any = None,
    h: ArrayLike | None = None,
    bounds: Any = None,
    linear: ArrayLike | None = None,
    ordering: Any = "auto",
    precede: Any = None,
    rank_tol: float | None = None,
    max_iterations: int = MOST_ITERATIONS,
    threads: int | None = None,
) -> Fit:
    """Minimize ``sum(weights * (A x - b)**2)`` under exact constraints, by sparse QR.

    Parameters
    ----------
    A : sparse array or array_like, shape (m, n)
    b : array_like, shape (m,) or (m, k)
    weights : array_like, shape (m,), optional
        A row of weight ``inf`` is hard: it holds exactly. A row of weight 0 is not read, and may hold NaN.
    C, d : optional
        More hard rows, ``C x = d``. ``d`` is zero if left out.
    G, h : optional
        Limits ``G x <= h``.
    bounds : (lower, upper), optional
        Limits on ``x``. Each is a number, an array or None, and may hold infinities.
    linear : array_like, shape (n,), optional
        ``q``, in a further cost ``q'x``.
    ordering : str or sequence of int
        "auto", "mindegree", "colamd", "metis", "natural", or the columns in the order to eliminate them.
    precede : sequence of (int, int), optional
        Pairs ``(a, b)``: eliminate column ``a`` before column ``b``.
    rank_tol : float, optional
        A row or column counts as dependent once elimination has cancelled it to this share of what produced it. The
        default is near 1e-13, and grows with the square root of ``n``.
    max_iterations : int
        Steps that the interior-point method may take.
    threads : int, optional
        At most this many. The default follows ``OMP_NUM_THREADS`` and its kin, or else the number of cores.

    Returns
    -------
    Fit

    Raises
    ------
    InfeasibleError
        If hard rows or limits contradict each other.
    UnboundedError
        If the linear cost falls without end.
    ConvergenceError
        If the interior-point method runs out of steps.
    MemoryError
        If the factor is predicted not to fit.

    Warns
    -----
    RankWarning
        If there are many minimizers. The one of least norm is returned.
    AccuracyWarning
        If refinement cannot reach the promised accuracy.

    Examples
    --------
    >>> import numpy as np, sparseeclqr as se
    >>> fit = se.lstsq(np.eye(3), [1, 2, 9], C=[[1, 1, 1]], d=[3])
    >>> fit.x, fit.multipliers
    (array([-2., -1.,  6.]), array([6.]))
    """
    options = checked_options(threads, rank_tol, max_iterations)
    if C is None and d is not None:
        raise ValueError("d is given without C")
    if (G is None) != (h is None):
        raise ValueError("G and h must be given together")
    matrix, root_weights, names = stack(A, weights, C)
    rhs, many = checked_rhs(b, d, names, root_weights)
    rows, columns = matrix.shape

    limits = None
    if G is not None or bounds is not None:
        G = checked_matrix(np.zeros((0, columns)) if G is None else G, "G", columns)
        lower, upper = _checked_bounds(bounds, columns)
        bounded = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper))
        names = names._replace(g_rows=G.shape[0], bounded=bounded)
        matrix = below(matrix, G, units=bounded)
        root_weights = np.concatenate([root_weights, np.zeros(matrix.shape[0] - rows)])
        limits = Limits.of_hard_rows(
            np.arange(rows, matrix.shape[0]),
            np.concatenate([np.full(G.shape[0], -np.inf), lower[bounded]]),
            np.concatenate([checked_limit(h, "h", G.shape[0], np.inf), upper[bounded]]),
        )

    slopes = None if linear is None else _checked_linear(linear, columns)
    options = options._replace(keep_passed=limits is not None)  # only new weights on limits can share fronts
    fit = None
    if isinstance(ordering, str) and ordering == "auto" and precede is None and is_small(*matrix.shape):
        fit = fit_on_chain(one_front(matrix, root_weights, options), names, rhs, many, limits, slopes)
    if fit is None:
        schedule = schedule_matrix(matrix, ordering, precede, options.threads or ordering_threads(matrix.nnz))
        system = System(schedule, [matrix.data], schedule.with_links(root_weights, np.inf), options)
        slopes = None if slopes is None else schedule.with_links(slopes, 0)
        fit = fit_each(system, SolverCache(), names, rhs, many, limits, slopes)
    if limits is not None:
        fit.x = fit.x.T.clip(lower, upper).T  # only rounding can lie outside
    return fit


def _checked_linear(linear: ArrayLike, columns: int) -> Floats:
    array = real(linear, "linear")
    if array.shape not in [(), (columns,), (columns, 1), (1, columns)]:
        raise ValueError(
            f"linear must have one entry for each of A's {columns} columns, but its shape is {array.shape}"
        )
    return np.broadcast_to(finite_copy(array, "linear").ravel(), columns).copy()


def _checked_bounds(bounds: Any, columns: int) -> tuple[Floats, Floats]:
    if bounds is None:
        bounds = None, None
    elif hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds
        bounds = np.squeeze(bounds.lb), np.squeeze(bounds.ub)
    if isinstance(bounds, str) or not np.iterable(bounds):
        raise TypeError(f"bounds must be a pair (lower, upper), not {type(bounds).__name__}")
    sides = list(bounds)
    if len(sides) != 2:
        raise ValueError(f"bounds must be a pair (lower, upper), but it has {len(sides)} items")
    return checked_limit(sides[0], "bounds[0]", columns, -np.inf), checked_limit(sides[1], "bounds[1]", columns, np.inf)
