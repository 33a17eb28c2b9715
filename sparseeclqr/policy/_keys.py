"""The keys that name a control problem's states and controls."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, SupportsIndex

import numpy as np


@dataclass(frozen=True, slots=True, repr=False)
class Key:
    """The state or the control at one step, or at each step of a range. Made by `x` and `u`.

    Attributes
    ----------
    kind : {"x", "u"}
        State or control.
    step : int or range
        The step, or the steps.
    """

    kind: Literal["x", "u"]
    step: int | range

    @property
    def _positions(self) -> int | None:
        return len(self.step) if isinstance(self.step, range) else None

    def __repr__(self) -> str:
        step = self.step
        if not isinstance(step, range):
            return f"{self.kind}[{step}]"
        stride = "" if step.step == 1 else f":{step.step}"
        return f"{self.kind}[{step.start}:{step.stop}{stride}]"


def x(step: SupportsIndex | range) -> Key:
    """Name the state at a step.

    Parameters
    ----------
    step : int or range
        From 0 to the horizon, inclusive. With a range, a term stands for one row block at each of its steps.

    Returns
    -------
    Key
        A hashable name for use in terms and in a policy's gains.

    Examples
    --------
    >>> x(3), x(range(20, 101, 20))
    (x[3], x[20:101:20])
    """
    return Key("x", step if type(step) is int else _checked_step("x", step))


def u(step: SupportsIndex | range) -> Key:
    """Name the control at a step.

    Parameters
    ----------
    step : int or range
        From 0 to one below the horizon. Step -1 is the control before the first, and needs the problem's ``u_prev``.
        With a range, a term stands for one row block at each of its steps.

    Returns
    -------
    Key
        A hashable name for use in terms and in a policy's gains.

    Examples
    --------
    >>> u(0), u(range(10))
    (u[0], u[0:10])
    """
    return Key("u", step if type(step) is int else _checked_step("u", step))


def _checked_step(kind: str, step: object) -> int | range:
    if isinstance(step, range):
        return step
    if isinstance(step, int | np.integer) and not isinstance(step, bool | np.timedelta64):
        return int(step)
    raise TypeError(f"the step of {kind}(...) must be an integer or a range, not {type(step).__name__}")
