"""Running a policy one step at a time. The core computes and tests; this converts inputs and reports faults."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr._arrays import Floats, finite_copy, largest, real
from sparseeclqr.policy._data import PolicyData
from sparseeclqr.policy._faults import report_excess, report_miss, report_release


class Controller:
    """A policy in action, as `Policy.controller` returns it. Call it once a step; it remembers what later steps need.

    Attributes
    ----------
    t : int
        The step that the next call is for.
    """

    def __init__(self, data: PolicyData, strict: bool):
        self._data, self._strict, self._law = data, strict, data.law
        self._control_sizes: list[int] = data.horizon.controls.tolist()
        self._past = data.law.new_past(largest(data.dynamics.offsets))
        self.reset()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_law": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy has the same past, and goes on by itself."""
        vars(self).update(state, _law=state["_data"].law, _past=state["_past"].copy())

    def reset(self) -> None:
        """Forget the past, and start again at step 0."""
        self.t = 0
        self._law.restart(self._past)

    def __call__(self, x: ArrayLike, applied: ArrayLike | None = None) -> Floats:
        """The control for this step's state.

        Parameters
        ----------
        x : array_like, shape (n,)
            A float64 array is fastest, because it needs no conversion.
        applied : array_like, shape (m,), optional
            The control that really acted in the step before, if it was not the one returned. At step 0 it takes the
            place of the problem's ``u_prev``.

        Returns
        -------
        ndarray, shape (m,)

        Raises
        ------
        InfeasibleError
            If the constraints can no longer be met and the controller is strict. The step is then not taken.
        """
        t, sizes = self.t, self._control_sizes
        if t >= len(sizes):
            raise ValueError(f"the controller has taken all {len(sizes)} steps of its horizon; reset() starts it again")
        if t == 0 and applied is not None and not self._data.horizon.has_previous:
            raise ValueError("applied is the control of the step before, and step 0 has none")
        u = np.empty(sizes[t])
        centre = self._data.centre
        faults = self._law.step(self._past, t, x, applied, u) if centre is None else None
        if faults is None:
            x = checked_vector(x, f"x at step {t}", self._data.sizes.item(t))
            if applied is not None:
                applied = checked_vector(applied, f"applied at step {t}", sizes[max(t - 1, 0)])
            faults = self._law.step(self._past, t, x, applied, u) if centre is None else self._centred(x, applied, u)
        if faults:
            self._report(*faults)
        self.t = t + 1
        return u

    def _centred(self, x: Floats, applied: Any, u: Floats) -> Any:
        """The core's step, which is in deviations from the centre."""
        data, t = self._data, self.t
        assert data.centre is not None
        control = data.horizon.first_control + t
        applied = None if applied is None else applied - data.centre[data.span_of(control - 1)]
        faults = self._law.step(self._past, t, x - data.centre[data.span_of(t)], applied, u)
        u += data.centre[data.span_of(control)]
        return faults

    def _report(self, miss: float | None, excess: float | None, excess_step: int, released: bool) -> None:
        if miss is not None:
            report_miss(self._data, self.t, miss, self._strict)
        if excess is not None:
            report_excess(excess_step, excess)
        if released:
            report_release()

    def __repr__(self) -> str:
        return f"<Controller at step {self.t} of {self._data.horizon.T}>"


def checked_vector(value: ArrayLike, name: str, size: int) -> Floats:
    array = real(value, name)
    if array.shape not in [(size,), (size, 1)] and (array.shape, size) != ((), 1):
        raise ValueError(f"{name} must have shape ({size},), but its shape is {array.shape}")
    return finite_copy(array, name).ravel()
