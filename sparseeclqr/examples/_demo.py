"""What a demo is made of."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from sparseeclqr._arrays import Floats
from sparseeclqr.control._solution import Solution
from sparseeclqr.io._problem import Builder


class Panel(NamedTuple):
    """Curves over the steps, and ``(steps, values)`` of points to mark, each by its label.

    The curves of a panel that ``is_map`` are paths, with a row for each point.
    """

    title: str
    curves: dict[str, Floats]
    points: dict[str, tuple[Any, Any]] | None = None
    is_map: bool = False


class Shown(NamedTuple):
    """Figures by label, and the picture: a solution to plot, or rows of panels."""

    figures: dict[str, float]
    picture: Solution | list[list[Panel]]


class Demo(NamedTuple):
    """``description`` is what its problem file holds, if it can have one."""

    summary: str
    description: dict[str, Any] | None
    run: Callable[[], Shown]


def solved(summary: str, description: dict[str, Any]) -> Demo:
    """The demo that solves one problem."""

    def run() -> Shown:
        solution = Builder().build(description).solve()
        return Shown({"cost": solution.cost, "constraint violation": solution.violation}, solution)

    return Demo(summary, description, run)
