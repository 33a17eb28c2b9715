"""The cost of a step that goes on for ever.

It is the stabilizing solution of the Riccati equation, if there is one. Targets, and modes on the unit circle that no
control reaches, are signals from outside: the state follows them on the motion that solves the regulator equations
(Francis, 1977), and the Riccati solution of the other modes weighs its distance from that motion.
"""

from __future__ import annotations

from typing import NamedTuple, NoReturn

import numpy as np
import scipy.linalg

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats
from sparseeclqr.control._modes import lengths, natural_units, split_unreached, unreached_mode
from sparseeclqr.control._riccati import best_gain, root_of_cost, stabilizing_root

_NO_SOLUTION = (
    'Qf="steady" needs a stabilizing solution of the Riccati equation for the last step\'s A, B, Q, R and N and the '
    "penalties that recur, and there is none: {cause}. Give Qf as a matrix instead"
)
_UNSEEN = _NO_SOLUTION.format(
    cause="the cost does not see a mode on the unit circle, so the best control leaves it undamped"
)
_INFINITE = (
    'Qf="steady" is infinite: {cause}, and no control brings its cost to zero. If a control has to cancel it, weigh '
    "that control's changes, or its sum with the disturbance. Or give Qf as a matrix"
)


class MendableError(ValueError):
    """A refusal whose cause a further penalty could remove."""


class Step(NamedTuple):
    """``x <- A x + B u + drifts @ r``, at the cost ``|rows @ [u, x] - targets @ r|^2`` for a constant ``r``."""

    A: Floats
    B: Floats
    rows: Floats
    targets: Floats
    drifts: Floats


class _Split(NamedTuple):
    """A step in the coordinates ``to_own @ x``, of which those after the first n are disturbances."""

    step: Step
    to_own: Floats
    n: int


@np.errstate(all="ignore")
def steady_root(step: Step) -> tuple[Floats, Floats]:
    """The cost-to-go ``|root @ x + pull @ r|^2``, as ``root, pull``. If targets conflict, a constant is left out."""
    split = _Split(step, np.eye(len(step.A)), len(step.A))
    if (found := stabilizing_root(step.A, step.B, step.rows)) is None:
        split = _with_disturbances_last(step)
        if step.targets.size:
            split = _without_free_controls(split)
        (A, B, rows, *_), _, n = split
        if (found := stabilizing_root(A[:n, :n], B[:n], rows[:, : B.shape[1] + n])) is None:
            _refuse(split)
    to_go, change = found
    if not change <= _tolerances.STEADY_SETTLED:
        raise MendableError(
            f'Qf="steady" cannot be computed: the Riccati equation is too ill conditioned, and its solution still '
            f"moves by {change:.1e} of its size. Give Qf as a matrix instead"
        )
    to_go, pull = _with_targets(split, to_go) if step.targets.size else (to_go, to_go[:, :0])
    return np.hstack([to_go, _disturbance_columns(split, to_go)]) @ split.to_own, pull


def _with_disturbances_last(step: Step) -> _Split:
    """Kalman's decomposition, for the modes on the unit circle. It is in natural units, so the rows are of order 1."""
    A, B, rows, targets, drifts = step
    m = B.shape[1]
    units = natural_units(A, rows[:, m:])
    A, B = units[:, None] * A / units, units[:, None] * B
    basis, n = split_unreached(A, B / lengths(B))
    A, B, rows = basis.T @ A @ basis, basis.T @ B, np.hstack([rows[:, :m], rows[:, m:] / units @ basis])
    A[n:, :n], B[n:] = 0, 0
    return _Split(Step(A, B, rows, targets, basis.T * units @ drifts), basis.T * units, n)


def _without_free_controls(split: _Split) -> _Split:
    """Drop the lasting motions that the controls keep up at no cost, as when only their changes are weighed.

    Nothing is dropped if the cost also misses a motion that needs no control, since that is refused.
    """
    (A, B, rows, targets, drifts), to_own, n = split
    m = B.shape[1]
    if split_unreached(A[:n, :n].T, rows[:, m : m + n].T)[1] < n:
        return split
    gain = best_gain(rows, m)
    A, seen = A - B @ gain, rows[:, m:] - rows[:, :m] @ gain
    basis, count = split_unreached(A[:n, :n].T, seen[:, :n].T)
    if count == n:
        return split
    kept = scipy.linalg.block_diag(basis[:, :count], np.eye(len(A) - n))
    step = Step(kept.T @ A @ kept, kept.T @ B, np.hstack([rows[:, :m], seen @ kept]), targets, kept.T @ drifts)
    return _Split(step, kept.T @ to_own, count)


def _refuse(split: _Split) -> NoReturn:
    """Say why the states before the disturbances have no stabilizing solution. What no penalty mends comes first."""
    (A, B, *_), _, n = split
    if (mode := unreached_mode(A[:n, :n], B[:n])) is not None:
        raise ValueError(_NO_SOLUTION.format(cause=_unreached(mode)))
    values, vectors = np.linalg.eig(A[n:, n:])
    _costless_motion(split, np.diag(values), vectors)  # of eigenvectors only, since an unseen mode leaves it open
    raise MendableError(_UNSEEN)


def _system(split: _Split) -> tuple[Floats, Floats]:
    """The next state over the cost's rows, as a function of ``[u, x]``; and the matrix that puts x in its place."""
    (A, B, rows, *_), _, n = split
    system = np.vstack([np.hstack([B[:n], A[:n, :n]]), rows[:, : B.shape[1] + n]])
    return system, np.eye(len(system), system.shape[1], B.shape[1])


def _least_squares(matrix: Floats, rhs: Floats) -> Floats:
    return best_gain(np.hstack([matrix, rhs]), matrix.shape[1])


def _costless_motion(split: _Split, triangle: Floats, basis: Floats) -> Floats:
    """The ``[u, x]`` that goes with each disturbance in ``basis`` at no cost. It is complex, as they are.

    Their dynamics are ``triangle``, so each column needs only those before it (Bartels and Stewart, 1972).
    """
    (A, B, rows, *_), _, n = split
    system, state = _system(split)
    drive = np.vstack([A[:n, n:], rows[:, B.shape[1] + n :]]) @ basis
    motion = np.zeros((system.shape[1], len(triangle)), complex)
    for k, mode in enumerate(triangle.diagonal()):
        motion[:, [k]] = _least_squares(system - mode * state, state @ (motion @ triangle[:, [k]]) - drive[:, [k]])
    missed = np.linalg.norm(system @ motion + drive - state @ motion @ triangle, axis=0)
    size = 1 + np.linalg.norm(np.abs(system) @ np.abs(motion))  # in natural units, the drive is of order 1
    if not (missed <= _tolerances.UNREACHED * size).all():
        raise ValueError(_INFINITE.format(cause=_unreached(triangle.diagonal()[missed.argmax()].round(4))))
    return motion


def _disturbance_columns(split: _Split, to_go: Floats) -> Floats:
    """The columns that extend ``to_go`` to the disturbances: it weighs the distance from the costless motion."""
    (A, B, *_), _, n = split
    if n == len(A):
        return to_go[:, :0]
    triangle, basis = scipy.linalg.schur(A[n:, n:], output="complex")
    return -to_go @ (_costless_motion(split, triangle, basis)[B.shape[1] :] @ basis.conj().T).real


def _with_targets(split: _Split, to_go: Floats) -> tuple[Floats, Floats]:
    """Another root of the same cost, and the columns that extend it to the targets.

    It weighs the distance from the rest that comes nearest to the targets. What that rest misses drives the distance.
    """
    (_, B, _, targets, drifts), _, n = split
    (system, state), m, count = _system(split), B.shape[1], targets.shape[1]
    wanted = np.vstack([-drifts[:n], targets])
    rest = _least_squares(system - state, wanted)
    gain = best_gain(np.vstack([system[n:], to_go @ system[:n]]), m)
    closed = np.hstack([system[:, m:] - system[:, :m] @ gain, (system - state) @ rest - wanted])
    to_go = root_of_cost(np.vstack([closed[:n], np.eye(count, n + count, n)]), closed[n:], n)
    return to_go[:, :n], to_go[:, n:] - to_go[:, :n] @ rest[m:]


def _unreached(mode: complex) -> str:
    return f"no control reaches the mode of A with eigenvalue {mode if mode.imag else mode.real:.6g}"
