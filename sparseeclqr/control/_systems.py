"""State-space objects of python-control and `scipy.signal`, read without importing either."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.linalg

from sparseeclqr._arrays import Floats, finite_copy, positive, real


def discrete_matrices(system: Any, dt: Any) -> tuple[Floats, Floats]:
    """``A`` and ``B`` of one step. A continuous system is sampled with a zero-order hold."""
    if not all(hasattr(system, name) for name in ("A", "B", "dt")):
        raise TypeError(
            f"system must be a state-space object, not {type(system).__name__}. The weights depend on the choice of "
            "states, so convert a transfer function first, with control.ss(system) or system.to_ss()"
        )
    dt = None if dt is None else positive(dt, "dt")
    A, B = (finite_copy(real(getattr(system, name), f"system.{name}"), f"system.{name}") for name in "AB")
    # None is continuous to SciPy. To python-control it is either, and its dlqr takes such a system as discrete.
    if system.dt is None and dt is None and hasattr(system, "isdtime"):
        return A, B
    if system.dt:  # a period, or True for a discrete system that does not state one
        if dt is not None and system.dt is not True and not math.isclose(dt, system.dt, rel_tol=1e-9):
            raise ValueError(f"dt is {dt}, but the system is already discrete, with period {system.dt}")
        return A, B
    if dt is None:
        raise ValueError("the system is continuous: give dt, the period at which to sample it")
    n, m = B.shape
    step = scipy.linalg.expm(np.block([[A, B], [np.zeros((m, n + m))]]) * dt)
    return step[:n, :n], step[:n, n:]
