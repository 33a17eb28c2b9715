"""A policy on its way to C: centred for its type of number, tried in that type, and made into plain tables."""

from __future__ import annotations

import os
from itertools import product
from typing import Any

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, largest, random_signs
from sparseeclqr._errors import AccuracyWarning, warn
from sparseeclqr.export import _source as c
from sparseeclqr.export._policy import PolicyTables, write_policy
from sparseeclqr.policy._c_tables import Tables
from sparseeclqr.policy._centring import centred, centred_for_float
from sparseeclqr.policy._data import PolicyData, Recursion

_TRIAL_STARTS = 4
_TOO_COARSE = (
    "float32 is too coarse for this policy: in a trial, its rounding moved the trajectory by {error:.1e} of its size. "
    "Export it in float64"
)


def export_policy(data: PolicyData, folder: str | os.PathLike[str], name: str, dtype: Any) -> None:
    name, real, horizon = c.checked_name(name), c.real_type(dtype), data.horizon
    if not (np.isfinite(data.gains).all() and np.isfinite(data.offsets).all()):
        raise ValueError("cannot export this policy, because its gains are not finite")
    stated, data = data, centred_for_float(data) if real is c.FLOAT else centred(data)
    error = _float_error(data, stated.origin) if real is c.FLOAT else 0.0
    if not error <= _tolerances.FLOAT32_ACCEPTABLE:
        warn(_TOO_COARSE.format(error=error), AccuracyWarning)
    tables = Tables(data)
    plain = PolicyTables(
        description=horizon.describe(),
        states=horizon.states[:-1],
        controls=horizon.controls,
        has_previous=horizon.has_previous,
        tests=tables.tests,
        limits=len(data.limits.rhs) > 0,
        centred=data.centre is not None,
        stages=tables.stages,
        maps=tables.maps,
        patterns=tables.patterns.values(),
        coefficients=tables.coefficients.values(),
        offsets=tables.offsets.values(),
        slots=tables.slots,
        release=tables.release,
        work=tables.work,
        peak=largest(data.dynamics.offsets),
        error=error,
    )
    write_policy(plain, folder, name, real)


@np.errstate(all="ignore")
def _float_error(data: PolicyData, origin: Floats | None) -> float:
    """How far the states or the controls move if each number of the controller is off by one rounding to float.

    The starts lie around the centre, and around the origin from which the problem was solved.
    """
    loop, (entries, start), n = data.closed_loop, data.sequence, data.sizes[0]
    first, end = data.horizon.control_column, data.block_start[len(data.horizon.sizes)]
    matrix, offsets = loop.matrix.copy(), loop.offsets.copy()
    for seed, numbers in enumerate((matrix.data[matrix.indptr[first] :], offsets[first:])):
        numbers *= 1 + np.finfo(np.float32).eps / 2 * random_signs(len(numbers), seed)
    starts = random_signs(n * _TRIAL_STARTS).reshape(n, _TRIAL_STARTS)
    away = (0 if origin is None else origin[:n, None]) - (0 if data.centre is None else data.centre[:n, None])
    exact = data.run_from(np.hstack([starts, starts + away]))
    rounded = exact.copy()
    Recursion(matrix, offsets).run(np.delete(entries, slice(start[0], start[1])), rounded)
    parts = product((slice(first), slice(first, end)), (slice(_TRIAL_STARTS), slice(_TRIAL_STARTS, None)))
    return float(np.max([largest((rounded - exact)[part]) / (largest(exact[part]) or 1) for part in parts]))
