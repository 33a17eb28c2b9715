"""The stabilizing solution of the algebraic Riccati equation, for a step that costs ``|root @ [u, x]|^2``.

SciPy solves the equation, and Newton's method (Hewer, 1971) then refines a root of the solution. So the result is
semidefinite even where it is singular, and is known to stabilize the plant.
"""

from __future__ import annotations

import warnings

import numpy as np
import scipy.linalg

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, largest
from sparseeclqr.control._modes import lengths

_MOST_NEWTON_STEPS = 200
_STILL = 0.95  # a margin that keeps this share of itself in a Newton step has stopped shrinking
_MOST_DOUBLINGS = 64


def stabilizing_root(A: Floats, B: Floats, root: Floats) -> tuple[Floats, float] | None:
    """A root of the solution, and the share of its size by which the solution still moves. None if there is none."""
    if len(A) == 0:
        return A, 0.0
    try:
        to_go, change = _newton(A, B, root, _first_gain(A, B, root))
    except (np.linalg.LinAlgError, ValueError):
        return None
    return to_go, change and change / largest(to_go.T @ to_go)


def _newton(A: Floats, B: Floats, root: Floats, gain: Floats) -> tuple[Floats, float]:
    """Find the cost of the gain, then the best gain for that cost, and so on. Gives P's root and last change.

    Where there is no stabilizing solution P settles too, but the closed loop keeps nearing the unit circle.
    """
    m, P, margin, change = len(gain), np.full(A.shape, np.inf), np.inf, np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        closed, last_P, last_margin, last_change = A - B @ gain, P, margin, change
        if not (margin := _margin(closed)) > _tolerances.STABILITY_MARGIN:
            raise np.linalg.LinAlgError
        to_go = root_of_cost(closed, root[:, m:] - root[:, :m] @ gain, len(A))
        P = to_go.T @ to_go
        change = largest(P - last_P)
        enough = _tolerances.ACCURATE if change < last_change else _tolerances.STEADY_SETTLED
        if change <= enough * largest(P) and margin > _STILL * last_margin:
            break
        gain = best_gain(np.vstack([root, to_go @ np.hstack([B, A])]), m)
    return to_go, change


def _first_gain(A: Floats, B: Floats, root: Floats) -> Floats:
    """A stabilizing gain, from SciPy's solution. Newton's method converges from any such gain.

    SciPy fails where the cost leaves the best control open. The gain for unit weights then serves.
    """
    n, m = B.shape
    if m == 0:
        return np.zeros((0, n))
    for weight in (root.T @ root, np.eye(m + n)):
        R, N, Q = weight[:m, :m], weight[m:, :m], weight[m:, m:]
        try:
            with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
                P = scipy.linalg.solve_discrete_are(A, B, Q, R, s=N)
            gain = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + N.T)
            if _margin(A - B @ gain) > _tolerances.STABILITY_MARGIN:
                return gain
        except (np.linalg.LinAlgError, ValueError):
            continue
    raise np.linalg.LinAlgError


def _margin(closed: Floats) -> float:
    """How far inside the unit circle the slowest mode is."""
    return 1 - float(np.abs(np.linalg.eigvals(closed)).max())


def best_gain(rows: Floats, m: int) -> Floats:
    """The K for which ``u = -K x`` minimizes the norm of ``rows @ [u, x]``, whatever the units of u."""
    scale = lengths(rows[:, :m])
    return np.linalg.lstsq(rows[:, :m] / scale, rows[:, m:], rcond=None)[0] / scale[:, None]


def root_of_cost(closed: Floats, rows: Floats, n: int) -> Floats:
    """A root of the sum of ``|rows @ x|^2`` along ``x <- closed @ x``. Each pass doubles the steps that it covers.

    Only the first n states need die out. The part of the sum that does not depend on them is left out.
    """
    for _ in range(_MOST_DOUBLINGS):
        later = rows @ closed
        if (np.linalg.norm(later, axis=0) <= _tolerances.EPS * np.linalg.norm(rows, axis=0))[:n].all():
            return rows
        rows, closed = np.asarray(np.linalg.qr(np.vstack([rows, later]), mode="r"))[:n], closed @ closed
    raise np.linalg.LinAlgError
