"""The three experiments of Yang, Chen, Zhang, Choset and Dellaert."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats, largest
from sparseeclqr.examples._demo import Demo, Panel, Shown, solved
from sparseeclqr.io._problem import Builder


def _to_goal(halfway: dict[str, Any]) -> dict[str, Any]:
    goal = {"name": "goal", "terms": {"x[100]": 1}, "rhs": [3, 2, 1]}
    pull = {"name": "final cost", "terms": {"x[100]": 1}, "rhs": [3, 2, 1], "weight": 500}
    plant = {"format": 1, "horizon": 100, "A": 1.01, "B": 0.01, "Q": 0.01, "R": 0.001, "Qf": 0, "x0": [0, 0, 0]}
    return plant | {"constraint": [halfway, goal], "penalty": [pull]}


WAYPOINT = solved(
    "pass a waypoint on the way to a goal", _to_goal({"name": "waypoint", "terms": {"x[50]": 1}, "rhs": [1, 2, 3]})
)
MIXED = solved(
    "the same, with a constraint on a state and its control",
    _to_goal({"name": "mixed", "terms": {"x[50]": 1, "u[50]": 1}, "rhs": [-1, -2, -3]}),
)

_PERIOD, _STRIDE, _WALKWAY = 20, [0.6, 0], [0, 1.8]
_HOPPER: dict[str, Any] = {
    "format": 1,
    "horizon": 100,
    "A": [[1, 0.01], [0, 1]],
    "B": [[0], [0.01]],
    "Q": 0.01,
    "R": 0.001,
    "Qf": 0,
    "x0": [0, 0],
    "constraint": [{"name": "stride", "terms": {"x[20:101:20]": 1, "x[0:81:20]": -1}, "rhs": _STRIDE}],
}


def _cost_and_miss(x: Floats, u: Floats) -> tuple[float, float]:
    cost = _HOPPER["Q"] * np.square(x[:-1]).sum() + _HOPPER["R"] * np.square(u).sum()
    return float(cost), largest(np.diff(x[::_PERIOD], axis=0) - _STRIDE)


def _hopper() -> Shown:
    build = Builder().build
    solution = build(_HOPPER).solve()
    footholds = {"terms": {"x[20:101:20]": 1}, "rhs": solution.x[_PERIOD::_PERIOD].tolist()}
    replayed = {"terms": {"u[:]": 1}, "rhs": solution.u.tolist()}
    policies = {
        "fixed waypoints": build(_HOPPER | {"constraint": [footholds]}).solve().policy,
        "replayed controls": build(_HOPPER | {"constraint": [replayed]}).solve().policy,
        "our policy": solution.policy,
    }
    runs = {name: policy.rollout(_WALKWAY) for name, policy in policies.items()}
    cost, miss = _cost_and_miss(*runs["our policy"])
    figures = {"cost": solution.cost, "constraint violation": solution.violation}
    figures |= {"walkway: cost of the same policy": cost, "walkway: constraint violation": miss}

    contacts, positions, velocities = np.arange(0, len(solution.x), _PERIOD), [], []
    for name, (x, u) in runs.items():
        wanted = _WALKWAY + np.outer(contacts / _PERIOD, _STRIDE)
        title = "{}\ncost {:.1f}, stride missed by {:.2g}".format(name, *_cost_and_miss(x, u))
        positions.append(
            Panel(title, {"position on the walkway": x[:, 0]}, {"where it should land": (contacts, wanted[:, 0])})
        )
        velocities.append(Panel("", {"velocity": x[:, 1]}, {"the walkway's velocity": (contacts, wanted[:, 1])}))
    return Shown(figures, [positions, velocities])


HOPPER = Demo("a foot that keeps its stride, also on a moving walkway", _HOPPER, _hopper)
