"""The cost of a step that goes on for ever.

It is the stabilising solution of the Riccati equation, if there is one. Targets, and modes on the unit circle that no
control reaches, are signals from outside: the state follows them on the motion that solves the regulator equations
(Francis, 1977), and the Riccati solution of the other modes weighs its distance from that motion.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats
from sparseeclqr.control._modes import lengths, natural_units, split_unreached, unreached_mode
from sparseeclqr.control._riccati import best_gain, root_of_cost, stabilising_root

_NO_SOLUTION = (
    'Qf="steady" needs a stabilising solution of the Riccati equation for the last step\'s A, B, Q, R and N and the '
    "penalties that recur, and there is none: {cause}. Give Qf as a matrix instead"
)
_UNSEEN = _NO_SOLUTION.format(
    cause="the cost does not see a mode on the unit circle, so the best control leaves it undamped"
)


class MendableError(ValueError):
    """A refusal whose cause a further penalty could remove."""


class Step(NamedTuple):
    """``x <- A x + B u``, at the cost ``|rows @ [u, x] - targets @ r|^2`` for a constant ``r``."""

    A: Floats
    B: Floats
    rows: Floats
    targets: Floats


class _Split(NamedTuple):
    """A step in the coordinates ``to_own @ x``, of which those after the first n are disturbances."""

    step: Step
    to_own: Floats
    n: int


@np.errstate(all="ignore")
def steady_root(step: Step) -> Floats:
    """A root of the cost-to-go, over ``[x, r]``. If the targets conflict, it is right up to a constant."""
    split = _Split(step, np.eye(len(step.A)), len(step.A))
    if (found := stabilising_root(step.A, step.B, step.rows)) is None:
        split = _with_disturbances_last(step)
        if step.targets.size:
            split = _without_free_controls(split)
        (A, B, rows, _), _, n = split
        if (found := stabilising_root(A[:n, :n], B[:n], rows[:, : B.shape[1] + n])) is None:
            if (mode := unreached_mode(A[:n, :n], B[:n])) is None:
                raise MendableError(_UNSEEN)
            raise ValueError(_NO_SOLUTION.format(cause=_unreached(mode)))
    (to_go, change), (step, to_own, n) = found, split
    if not change <= _tolerances.STEADY_SETTLED:
        raise MendableError(
            f'Qf="steady" cannot be computed: the Riccati equation is too ill conditioned, and its solution still '
            f"moves by {change:.1e} of its size. Give Qf as a matrix instead"
        )
    if n < len(to_own) or step.targets.size:
        to_go = _following(step, to_go)
    return np.hstack([to_go[:, : len(to_own)] @ to_own, to_go[:, len(to_own) :]])


def _with_disturbances_last(step: Step) -> _Split:
    """Kalman's decomposition, for the modes on the unit circle. It is in natural units, so the rows are of order 1."""
    A, B, rows, targets = step
    m = B.shape[1]
    units = natural_units(A, rows[:, m:])
    A, B = units[:, None] * A / units, units[:, None] * B
    basis, n = split_unreached(A, B / lengths(B))
    A, B, rows = basis.T @ A @ basis, basis.T @ B, np.hstack([rows[:, :m], rows[:, m:] / units @ basis])
    A[n:, :n], B[n:] = 0, 0
    return _Split(Step(A, B, rows, targets), basis.T * units, n)


def _without_free_controls(split: _Split) -> _Split:
    """Drop the lasting motions that the controls keep up at no cost, as when only their changes are weighed.

    Nothing is dropped if the cost also misses a motion that needs no control, since that is refused.
    """
    (A, B, rows, targets), to_own, n = split
    m = B.shape[1]
    if split_unreached(A[:n, :n].T, rows[:, m : m + n].T)[1] < n:
        return split
    gain = best_gain(rows, m)
    A, seen = A - B @ gain, rows[:, m:] - rows[:, :m] @ gain
    basis, count = split_unreached(A[:n, :n].T, seen[:, :n].T)
    if count == n:
        return split
    kept = scipy.linalg.block_diag(basis[:, :count], np.eye(len(A) - n))
    step = Step(kept.T @ A @ kept, kept.T @ B, np.hstack([rows[:, :m], seen @ kept]), targets)
    return _Split(step, kept.T @ to_own, count)


def _following(step: Step, to_go: Floats) -> Floats:
    """Extend ``to_go``, which weighs the first states, to the disturbances after them and to the targets."""
    A, B, rows, targets = step
    (states, m), n, count = B.shape, to_go.shape[1], targets.shape[1]
    A, B = scipy.linalg.block_diag(A, np.eye(count)), np.pad(B, ((0, count), (0, 0)))
    rows, to_go = np.hstack([rows, -targets]), np.pad(to_go, ((0, 0), (0, len(A) - n)))
    for _ in range(2):  # the first gain is right for the states, and its cost gives the gain for the signals
        gain = best_gain(np.vstack([rows, to_go @ np.hstack([B, A])]), m)
        closed, seen = A - B @ gain, rows[:, m:] - rows[:, :m] @ gain
        motion = scipy.linalg.solve_sylvester(-closed[:n, :n], A[n:, n:], closed[:n, n:]) if n else closed[:0]
        left = seen[:, :n] @ motion + seen[:, n:]  # the rows on that motion
        closed[:n, n:] = 0  # in distances from it
        to_go = root_of_cost(closed, np.hstack([seen[:, :n], left]), n)
        to_go[:, n:] -= to_go[:, :n] @ motion
    moved = np.vstack([motion, np.eye(len(A) - n)])[:, : states - n]
    size = np.linalg.norm(rows[:, :m] @ gain @ moved) + np.linalg.norm(moved)
    if not np.linalg.norm(left := left[:, : states - n]) <= _tolerances.CANCELS * size:
        raise ValueError(
            f'Qf="steady" is infinite: {_unreached(_costliest(A[n:states, n:states], left))}, and no control brings '
            "its cost to zero. If a control has to cancel it, weigh that control's changes, or its sum with the "
            "disturbance. Or give Qf as a matrix"
        )
    return to_go


def _costliest(A: Floats, rows: Floats) -> complex:
    """The eigenvalue whose mode the rows see most."""
    values, vectors = np.linalg.eig(A)
    return np.round(values[np.linalg.norm(rows @ vectors, axis=0).argmax()], 4)


def _unreached(mode: complex) -> str:
    return f"no control reaches the mode of A with eigenvalue {mode if mode.imag else mode.real:.6g}"
