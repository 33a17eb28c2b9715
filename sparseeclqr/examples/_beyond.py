"""Limits, a budget, and estimation on the same engine."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats, largest
from sparseeclqr.examples._demo import Demo, Panel, Shown, solved
from sparseeclqr.graph.factor_graph._graph import FactorGraph
from sparseeclqr.io._problem import Builder

A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])  # a cart, sampled every 0.1 s
_CART: dict[str, Any] = {"format": 1, "horizon": 40, "A": A.tolist(), "B": B.tolist(), "Q": [1, 0.1], "R": 0.1}

BUDGET = solved(
    "reach a goal while the controls add up to a budget",
    _CART | {"x0": [0, 0], "x_ref": [2, 0], "constraint": [{"name": "budget", "terms": {"sum(u[:])": 1}, "rhs": 5}]},
)

_LIMITED = _CART | {"x0": [5, 0], "bound": [{"name": "motor", "terms": {"u[:]": 1}, "lower": -1, "upper": 1}]}
_STEPS, _GUST_STEP, _GUST = 120, 60, [0, 1.5]


def _receding() -> Shown:
    mpc = Builder().build(_LIMITED).mpc()
    states, controls, iterations = [np.array(_LIMITED["x0"], float)], [], 0
    for t in range(_STEPS):
        controls.append(mpc(states[-1]))
        iterations += mpc.iterations
        states.append(A @ states[-1] + B @ controls[-1] + np.multiply(_GUST, t == _GUST_STEP))
    x, u = np.array(states), np.ravel(controls)
    figures = {
        "largest control": largest(u),
        "final distance": largest(x[-1]),
        "active-set iterations in all": iterations,
    }
    motion = Panel(f"a gust strikes at step {_GUST_STEP}", {"position": x[:, 0], "velocity": x[:, 1]})
    return Shown(figures, [[motion], [Panel("", {"control, limited to 1": u})]])


RECEDING = Demo("receding-horizon control of a cart with a limited motor", _LIMITED, _receding)

NOW, END, NOISE, DISTURBANCE = 30, 70, 0.1, np.array([0.005, 0.03])


def measured_past() -> tuple[Floats, Floats]:
    """The cart's true states as it coasts, and noisy readings of its position."""
    rng, states = np.random.default_rng(0), [np.array([0.0, 0.6])]
    for _ in range(NOW):
        states.append(A @ states[-1] + DISTURBANCE * rng.standard_normal(2))
    truth = np.array(states)
    return truth, truth[:, 0] + NOISE * rng.standard_normal(NOW + 1)


def smoother_and_controller(readings: Floats) -> FactorGraph:
    """The estimate has priority 1, so that the wish to save control cannot bend it."""
    graph, whiten = FactorGraph(), np.diag(1 / DISTURBANCE)
    graph.add_constraint({("x", 0): [1, 0]}, 0, name="known start")
    for t, reading in enumerate(readings):
        graph.add_constraint({("x", t): [1 / NOISE, 0]}, reading / NOISE, name="readings", priority=1)
    for t in range(NOW):
        graph.add_constraint({("x", t + 1): whiten, ("x", t): -whiten @ A}, name="motion", priority=1)
    for t in range(NOW, END):
        graph.add_constraint({("x", t + 1): 1, ("x", t): -A, ("u", t): -B}, name="dynamics")
        graph.add_cost({("u", t): 1})
    graph.add_constraint({("x", END): 1}, [0, 0], name="home")
    return graph


def _smoother() -> Shown:
    truth, readings = measured_past()
    result = smoother_and_controller(readings).solve()
    x = np.array([result["x", t] for t in range(END + 1)])
    figures = {"cost": result.cost, "constraint violation": result.violation}
    figures |= {"largest error of the readings": largest(readings - truth[:, 0])}
    figures |= {"largest error of the estimate": largest(x[: NOW + 1, 0] - truth[:, 0])}
    curves = {"estimate, then plan": x[:, 0], "true position": truth[:, 0]}
    return Shown(
        figures,
        [[Panel(f"smoothing up to step {NOW}, then control", curves, {"readings": (range(NOW + 1), readings)})]],
    )


SMOOTHER = Demo("a constrained smoother whose estimate starts the controller, in one graph", None, _smoother)
