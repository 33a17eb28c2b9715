"""Errors and warnings, in the user's own names for rows and unknowns."""

from __future__ import annotations

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints, listed
from sparseeclqr._errors import AccuracyWarning, InfeasibleError, RankWarning, warn
from sparseeclqr.accuracy._conflict import Infeasible
from sparseeclqr.accuracy._decomposition import Decomposition
from sparseeclqr.qr._names import Names
from sparseeclqr.qr._system import System

_MOST_DESCRIBED = 3  # conflicts in one message
_MOST_NAMED = 8  # free unknowns in one message
_CAUSE = (
    "The problem is too ill conditioned for float64, or its numbers overflow. If rows or columns are meant to be "
    "dependent but the data is not exact, set rank_tol"
)


def infeasible_error(infeasible: Infeasible, system: System, names: Names) -> InfeasibleError:
    """The rows of each conflict are weighed against its last row, which the user stated most recently."""
    shown = system.schedule.rows
    sentences, sizes = [], []
    for rows, weights, gap, _ in infeasible.conflicts[:_MOST_DESCRIBED]:
        weights, rows = weights[rows < shown], rows[rows < shown]
        sizes.append(abs(gap / weights[-1]))
        *others, last = (named.words for named in names.rows(rows))
        size = float(f"{sizes[-1]:.6g}")
        if others:
            sentences.append(f"{last} conflicts with {listed(others)}, by {size}")
        else:
            sentences.append(f"{last} {'cannot hold' if len(rows) == 1 else 'conflicts with itself'}, by {size}")
    more = infeasible.count - len(sentences)
    message = "; ".join(dict.fromkeys(sentences)) + (f"; and {more} more" if more > 0 else "")
    rows = np.unique(np.concatenate([conflict.rows for conflict in infeasible.conflicts]))
    rows = rows[rows < shown]
    positions = (np.cumsum(system.hard) - 1)[rows[system.hard[rows]]]
    every_name = dict.fromkeys(named.name for named in names.rows(rows))
    return InfeasibleError(message, positions.tolist(), list(every_name), sizes[0])


def covariance_of(decomposition: Decomposition, columns: Ints, names: Names) -> Floats:
    undetermined = decomposition.undetermined
    if len(undetermined) and not decomposition.doubt and len(free := np.intersect1d(columns, undetermined)):
        raise np.linalg.LinAlgError(
            f"the rows do not determine {names.column(int(free[0]))}, so it has no covariance. Fix a datum: hold free "
            "unknowns by a constraint, or give them a prior by a cost, until none is free. Covariances are then "
            "relative to that datum"
        )
    matrix, error = decomposition.covariance(columns)
    if not error <= _tolerances.ACCURATE:
        warn(
            f"the covariance may be inaccurate: its estimated relative error is {error:.2e}. {_CAUSE}", AccuracyWarning
        )
    return matrix


def warn_of_rank(decomposition: Decomposition) -> None:
    if decomposition.doubt:
        warn(f"the rank may be inaccurate: no reading of it could be proved. {_CAUSE}", AccuracyWarning)


def warn_of(undetermined: Ints, error: float, names: Names) -> None:
    """Say so if a solution is not the only one, or not accurate."""
    if len(undetermined):
        words = [names.column(column) for column in undetermined[:_MOST_NAMED].tolist()]
        if len(undetermined) > _MOST_NAMED:
            words.append(f"{len(undetermined) - _MOST_NAMED} more")
        warn(
            f"the rows do not determine {listed(words, len(words))}: there are many minimizers, and this is the one of "
            "least norm. A cost or a constraint on the free unknowns would settle it",
            RankWarning,
        )
    if not error <= _tolerances.ACCURATE:
        warn(
            f"the solution may be inaccurate: after refinement its relative residual or error is {error:.2e}. {_CAUSE}",
            AccuracyWarning,
        )
