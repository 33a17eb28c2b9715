"""Constrained optimal control with feedback policies, MPC, and sparse least squares with exact constraints.

Start with `lstsq` for a matrix, `FactorGraph` or `NonlinearGraph` for named unknowns, and `LQR` or `NonlinearControl`
for control.
"""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from sparseeclqr import geometry
from sparseeclqr._errors import (
    AccuracyWarning,
    ConvergenceError,
    InfeasibleError,
    PolicyWarning,
    RankWarning,
    UnboundedError,
)
from sparseeclqr.control._problem import LQR
from sparseeclqr.control._solution import Solution
from sparseeclqr.estimation._graph import NonlinearGraph
from sparseeclqr.estimation._result import NonlinearGraphResult
from sparseeclqr.graph._model import Handle
from sparseeclqr.graph.factor_graph._graph import FactorGraph
from sparseeclqr.graph.factor_graph._result import Conditional, GraphResult
from sparseeclqr.matrix._factorization import Factorization, MatrixPlan, analyze
from sparseeclqr.matrix._fit import Fit
from sparseeclqr.matrix._lstsq import lstsq
from sparseeclqr.mpc._controller import MPC
from sparseeclqr.nonlinear._function import Function
from sparseeclqr.nonlinear._result import print_progress
from sparseeclqr.policy._controller import Controller
from sparseeclqr.policy._keys import Key, u, x
from sparseeclqr.policy._policy import ConstraintToGo, CostToGo, Policy
from sparseeclqr.qr._plan import Plan
from sparseeclqr.trajectory._mpc import NonlinearMPC
from sparseeclqr.trajectory._problem import NonlinearControl
from sparseeclqr.trajectory._timeline import duration

__version__ = "0.2.0"

__all__ = [
    "LQR",
    "MPC",
    "AccuracyWarning",
    "Conditional",
    "ConstraintToGo",
    "Controller",
    "ConvergenceError",
    "CostToGo",
    "FactorGraph",
    "Factorization",
    "Fit",
    "Function",
    "GraphResult",
    "Handle",
    "InfeasibleError",
    "Key",
    "MatrixPlan",
    "NonlinearControl",
    "NonlinearGraph",
    "NonlinearGraphResult",
    "NonlinearMPC",
    "Plan",
    "Policy",
    "PolicyWarning",
    "RankWarning",
    "Solution",
    "UnboundedError",
    "analyze",
    "duration",
    "geometry",
    "lstsq",
    "print_progress",
    "u",
    "x",
]


def __getattr__(name: str) -> _ModuleType:
    """Load a subpackage when it is first used, as in ``se.plot.states``."""
    if name in ("complexity", "io", "plot", "symbolic"):
        return _import_module(f"sparseeclqr.{name}")
    raise AttributeError(f"module 'sparseeclqr' has no attribute {name!r}")
