"""The exception and the warnings that a solve can end in."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Sequence
from types import FrameType
from typing import Any

import numpy as np


class InfeasibleError(np.linalg.LinAlgError):
    """Hard rows, or limits, contradict each other.

    Attributes
    ----------
    rows : list of int
        The rows that take part, as positions among the hard rows.
    names : list of str
        The constraints that take part, each once: the user's name, or a description where none was given.
    conflict : float
        By how much the first row of the message misses when the others in its conflict hold.
    """

    def __init__(self, message: str, rows: Sequence[int] = (), names: Sequence[str] = (), conflict: float = 0.0):
        super().__init__(message)
        self.rows = list(rows)
        self.names = list(names)
        self.conflict = conflict


class ConvergenceError(np.linalg.LinAlgError):
    """An iterative method stopped with neither an optimum nor a proof that there is none.

    Attributes
    ----------
    solution : Solution or None
        The best iterate of a nonlinear solve. It has no policy.
    names : list of str
        The constraints and bounds that this iterate breaks, the worst first.
    """

    def __init__(self, message: str = "", solution: Any = None, names: Sequence[str] = ()):
        super().__init__(message)
        self.solution = solution
        self.names = list(names)


class UnboundedError(np.linalg.LinAlgError):
    """A linear cost falls without end, in a direction that no other cost, constraint or limit resists.

    Attributes
    ----------
    names : list of str
        The unknowns that run away.
    """

    def __init__(self, message: str, names: Sequence[str] = ()):
        super().__init__(message)
        self.names = list(names)


class RankWarning(UserWarning):
    """The problem has many minimizers. The message names unknowns that are free."""


class AccuracyWarning(UserWarning):
    """The promised accuracy was not reached. The message gives the measured residual."""


class PolicyWarning(UserWarning):
    """A policy is used where it is no longer feasible or optimal. The message gives the step and the reason."""


def warn(message: str, category: type[Warning]) -> None:
    """Issue a warning that points at the caller's line, outside this package."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
