"""A swing-up, and a gait whose policy survives a push."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats, largest
from sparseeclqr._errors import PolicyWarning
from sparseeclqr.examples._demo import Demo, Panel, Shown
from sparseeclqr.nonlinear._function import Function
from sparseeclqr.policy import _keys as keys
from sparseeclqr.trajectory._integrators import runge_kutta
from sparseeclqr.trajectory._problem import NonlinearControl

GRAVITY = 9.81


def _cart_and_pole(x: Floats, u: Floats) -> list[Floats]:
    """A cart of 1 kg carries 0.2 kg on a pole of 0.5 m. The state is the position, the angle and their rates."""
    sin, cos = np.sin(x[1]), np.cos(x[1])
    acceleration = (u[0] + 0.2 * sin * (0.5 * x[3] ** 2 + GRAVITY * cos)) / (1 + 0.2 * sin**2)
    return [x[2], x[3], acceleration, -(acceleration * cos + GRAVITY * sin) / 0.5]


def _swing_up() -> Shown:
    T = 80
    problem = NonlinearControl(_cart_and_pole, T, states=4, controls=1, dt=0.03, x0=np.zeros(4))
    problem.penalize({keys.u(range(T)): 1}, weight=0.03)
    problem.bound({keys.u(range(T)): 1}, -6, 6, name="motor")
    problem.constrain({keys.x(T): 1}, [0, np.pi, 0, 0], name="upright")
    solution = problem.solve()
    figures = {"cost": solution.cost, "constraint violation": solution.violation, "iterations": solution.iterations}
    return Shown(figures, solution)


SWING_UP = Demo("a cart with a limited motor swings its pole upright", None, _swing_up)

_PERIOD, _STEPS, _DT, _STRIDE = 25, 100, 0.02, np.array([0.6, 0, 0, 0])
_FOOTHOLDS = _STRIDE[0] * (np.arange(_STEPS) // _PERIOD)
_PUSH_STEP, _PUSH = 30, np.array([0, 0, -0.25, 0])


def _walker(x: Floats, u: Floats, foot: Any = _FOOTHOLDS) -> Floats:
    """A body (position, height and their rates) on a leg that pushes along itself, with a torque at the ankle."""
    ahead, up = x[0] - foot, x[1]
    length = np.hypot(ahead, up)
    along, across = u[0] / length, u[1] / length**2
    return np.array([x[2], x[3], along * ahead + across * up, along * up - across * ahead - GRAVITY])


def _strain(x: Floats, u: Floats) -> list[Floats]:
    return [30 * (np.hypot(x[0] - _FOOTHOLDS, x[1]) - 1), 0.2 * (u[0] - GRAVITY), u[1]]


def _walk(start: Floats, control: Callable[[int, Floats], Floats]) -> Floats:
    """The states of the nonlinear plant, pushed back once."""
    x = np.empty((_STEPS + 1, 4))
    x[0] = start
    for t, foot in enumerate(_FOOTHOLDS):
        held = control(t, x[t])
        x[t + 1] = runge_kutta(lambda state: _walker(state, held, foot), x[t], _DT)  # noqa: B023
        x[t + 1] += _PUSH * (t + 1 == _PUSH_STEP)
    return x


def _gait() -> Shown:
    problem = NonlinearControl(_walker, _STEPS, states=4, controls=2, dt=_DT)
    problem.penalize(Function(_strain, keys.x(range(_STEPS)), keys.u(range(_STEPS))))
    later, earlier = range(_PERIOD, _STEPS + 1, _PERIOD), range(0, _STEPS, _PERIOD)
    problem.constrain({keys.x(later): 1, keys.x(earlier): -1}, _STRIDE, name="stride")
    solution = problem.solve(x=np.linspace([-0.3, 1, 0, 0], [2.1, 1, 0, 0], _STEPS + 1))

    controller = solution.policy.controller(strict=False)
    with warnings.catch_warnings(action="ignore", category=PolicyWarning):  # the plant is not quite its linearization
        runs = {
            "replayed controls": _walk(solution.x[0], lambda t, _: solution.u[t]),
            "our policy": _walk(solution.x[0], lambda _, x: controller(x)),
        }
    figures = {"cost": solution.cost, "constraint violation": solution.violation}
    figures["pushed, replayed: lowest height"] = float(runs["replayed controls"][:, 1].min())
    figures["pushed, with the policy: lowest height"] = float(runs["our policy"][:, 1].min())
    figures["pushed, with the policy: stride missed by"] = largest(
        np.diff(runs["our policy"][::_PERIOD], axis=0) - _STRIDE
    )

    def panel(title: str, x: Floats, entry: int, what: str) -> Panel:
        curves = {what: x[:, entry], "as planned": solution.x[:, entry]}
        return Panel(title, curves, {"the push": ([_PUSH_STEP], [x[_PUSH_STEP, entry]])})

    heights = [panel(title, x, 1, "height") for title, x in runs.items()]
    return Shown(figures, [heights, [panel("", x, 2, "forward speed") for x in runs.values()]])


GAIT = Demo("a walker finds a periodic gait, and its policy recovers from a push", None, _gait)
