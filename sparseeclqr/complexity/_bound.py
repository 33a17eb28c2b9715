"""The paper's bounds on the work of a control problem, beside the actual figures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sparseeclqr._extras import import_extra
from sparseeclqr.control._problem import LQR
from sparseeclqr.control._timeline import causal_schedule
from sparseeclqr.graph._model import is_added
from sparseeclqr.ordering import Incidence, elimination_tree
from sparseeclqr.qr._pattern import COUNT


@dataclass(frozen=True)
class CrossTime:
    """How the terms that tie steps together widen an elimination. Penalties and bounds count as constraints do.

    Attributes
    ----------
    d : int
        The most variables in one cross-time constraint; 0 if there is none.
    q : int
        The most such constraints over one step, where one from step a to step b is over the steps a + 1 to b.
    bound : int
        The paper's bound on the variables in one elimination: ``3 + (d - 1) q``.
    actual : int
        The most variables in one elimination, in the paper's order.
    stretched : int
        The same once long rows are stretched, which is what a solve does. A running sum counts as a variable.
    """

    d: int
    q: int
    bound: int
    actual: int
    stretched: int


@dataclass(frozen=True)
class WorkPerStep:
    """Flops of one step, as SymPy expressions.

    Attributes
    ----------
    ours : sympy.Expr
    paper : sympy.Expr
        The paper's bound for eliminating a state and a control, which allows for as many constraint rows as states.
    """

    ours: Any
    paper: Any


def work_per_step(n: int | None = None, m: int | None = None, l: int | None = None) -> WorkPerStep:
    """The flops of factorizing one step with diagonal weights and no cross-time terms. Needs SymPy.

    Parameters
    ----------
    n, m, l : int, optional
        States, controls, and rows of constraints on the step's state and control, with ``l <= m``. Each that is left
        out stays a symbol of that name.

    Returns
    -------
    WorkPerStep
    """
    sympy = import_extra("sympy", "symbolic")
    states, controls, rows = (
        sympy.Symbol(name) if size is None else sympy.Integer(size) for name, size in zip("nml", (n, m, l), strict=True)
    )
    width, soft = states + controls, states + controls - rows
    dynamics = states * (states + 1) * width  # the triangle of the cost-to-go times [B A]
    constraints = 2 * rows**2 * width + 2 * width * rows * soft  # their elimination, and their substitution
    reflections = 2 * (states + rows) * soft * (soft + 1)
    paper = 2 * (2 * states + controls) ** 2 * (3 * states + width)
    return WorkPerStep(sympy.expand(dynamics + constraints + reflections), sympy.expand(paper))


def cross_time(problem: LQR) -> CrossTime:
    assembly, horizon = problem._assembly(), problem._horizon
    indptr, blocks, _ = assembly.pattern.incidence
    added = np.repeat([is_added(token) for token in assembly.families], assembly.pattern.families[:, COUNT])
    first, last = (extreme.reduceat(horizon.steps(blocks), indptr[:-1]) for extreme in (np.minimum, np.maximum))
    crossing = added & (first < last)
    d = int(np.diff(indptr)[crossing].max(initial=0))
    opened, closed = (np.bincount(steps[crossing] + 1, minlength=horizon.T + 2) for steps in (first, last))
    q = int(np.cumsum(opened - closed).max())
    backwards = np.argsort(-horizon.moments(np.zeros(0, int))).astype(np.int32)
    schedule = causal_schedule(horizon, assembly.pattern)
    actual, stretched = (
        _most_variables(assembly.pattern.incidence, backwards),
        _most_variables(schedule.pattern.incidence, schedule.order),
    )
    return CrossTime(d, q, 3 + (d - 1) * q, actual, stretched)


def _most_variables(incidence: Incidence, order: Any) -> int:
    return 1 + int(elimination_tree(incidence._replace(sizes=np.ones_like(incidence.sizes)), order).counts.max())
