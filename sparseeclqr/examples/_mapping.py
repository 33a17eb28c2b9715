"""A pose graph with false loop closures."""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats
from sparseeclqr.estimation._graph import NonlinearGraph
from sparseeclqr.examples._demo import Demo, Panel, Shown
from sparseeclqr.geometry import Pose2
from sparseeclqr.nonlinear._function import Function

_LAP, _LAPS, _FALSE = 200, 3, 10
_NOISE = np.array([0.02, 0.02, 0.01])  # of each measured motion: ahead, left, and the turn


def _driven(start: Floats, steps: Floats) -> Floats:
    poses = [start]
    for step in steps:
        poses.append(np.asarray(Pose2.retract(poses[-1], step)))
    return np.array(poses)


def _map() -> Shown:
    rng, count = np.random.default_rng(1), _LAP * _LAPS
    turns = 2 * np.pi / _LAP * (1 + 2.5 * np.cos(6 * np.pi * np.arange(count - 1) / _LAP))
    steps = np.column_stack([np.full(count - 1, 0.5), 0 * turns, turns])
    truth, measured = _driven(np.zeros(3), steps), steps + _NOISE * rng.standard_normal(steps.shape)
    odometry, motions = _driven(truth[0], measured), Pose2.retract(np.zeros((3, 1)), measured.T)

    seen = np.arange(0, count - _LAP, 10)  # each of these places is recognized a lap later
    i, j = np.hstack([[seen, seen + _LAP], rng.integers(count, size=(2, _FALSE))])
    closures = _NOISE[:, None] * rng.standard_normal((3, len(i)))

    def solved(loss: str | None) -> Floats:
        graph = NonlinearGraph()
        pose = graph.unknowns("pose", odometry, manifold=Pose2)
        graph.add_cost(Function(lambda a, b: Pose2.between(a, b, motions), pose[:-1], pose[1:]), weight=_NOISE**-2)
        loops = Function(lambda a, b: Pose2.between(a, b, closures), pose[i], pose[j])
        graph.add_cost(loops, weight=_NOISE**-2, loss=loss, loss_scale=3)
        graph.fix(pose[0])
        return graph.solve()[pose]

    maps = {"odometry alone": odometry, "least squares": solved(None), "with a Cauchy loss": solved("cauchy")}
    errors = {f"{title}: largest error": float(np.hypot(*(poses - truth).T[:2]).max()) for title, poses in maps.items()}
    panels = [
        Panel(title, {"estimate": poses[:, :2], "truth": truth[:, :2]}, is_map=True) for title, poses in maps.items()
    ]
    return Shown(errors, [panels])


MAPPING = Demo(f"a robot maps {_LAPS} laps of a course, though {_FALSE} of its loop closures are false", None, _map)
