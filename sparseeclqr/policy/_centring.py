"""A policy in deviations from an origin. Its tests then judge by the motion, and float32 keeps the motion's digits."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Sparse
from sparseeclqr.policy._data import Affine, PolicyData, StepRows
from sparseeclqr.qr._doubled import DoubledRows

_MOST_ROLLOUTS = 16


class CentredData(PolicyData):
    """The parts that controllers read, in ``z - centre``.

    ``rounded`` is the share of the origin by which a measured state may be off. No test holds that against it.
    """

    def __init__(self, data: PolicyData, origin: Floats, rounded: float):
        self.horizon, self.memory, self.gains = data.horizon, data.memory, data.gains
        self.centre = centre = data.with_sums(origin)
        first, end = data.horizon.control_column, len(origin)
        # An offset was computed from products with the origin, and has their rounding in float64.
        doubt = rounded * np.abs(centre) + _tolerances.ROUNDED_DATA * (abs(data.closed_loop.matrix) @ np.abs(centre))

        defined = np.ones(len(centre), bool)
        defined[: data.sizes[0]] = defined[first:end] = False
        loop = data.closed_loop
        offsets = -_less(-loop.offsets, loop.matrix - scipy.sparse.eye_array(len(centre), format="csr"), centre)
        self.offsets = offsets[first:end] + data.offsets_low
        self.feedback = data.feedback._replace(offsets=self.offsets)
        self.dynamics = Affine(data.dynamics.matrix, offsets * defined)

        self.constraints = _moved(data.constraints, centre)
        self.constraints_give = abs(data.constraints.matrix) @ doubt
        limits = _moved(data.limits, centre)
        self.limits = limits._replace(rhs=limits.rhs + abs(limits.matrix) @ doubt)
        matrix, offsets = data.release_in_z
        self.release = data.release._replace(offsets=abs(matrix) @ doubt - _less(-offsets, matrix, centre))


def centred(data: PolicyData) -> PolicyData:
    """For float64."""
    return data if data.origin is None else CentredData(data, data.origin, _tolerances.ROUNDED_DATA)


@np.errstate(all="ignore")
def centred_for_float(data: PolicyData) -> PolicyData:
    """Float32 has no digits to spare, so its origin is where the closed loop settles, in the channels where it does.

    That is near the reference even if the problem was solved from a start far away.
    """
    horizon, n = data.horizon, data.sizes[0]
    origin = np.zeros(len(horizon.channels)) if data.origin is None else data.origin
    if horizon.uniform:
        x = origin[:n]
        for _ in range(_MOST_ROLLOUTS):
            before, x = x, data.run_from(x[:, None])[data.span_of(horizon.T), 0]
        settled = np.abs(x - before) < np.abs(x) / _tolerances.OFFSET
        bases = origin[horizon.channel_starts]
        bases[:n] = np.where(settled, x, bases[:n])
        origin = bases[horizon.channels]
    origin = np.nan_to_num(origin.astype(np.float32), posinf=0, neginf=0).astype(np.float64)
    return CentredData(data, origin, _tolerances.ROUNDED_FLOAT32) if origin.any() else data


def _less(values: Floats, matrix: Sparse, z: Floats) -> Floats:
    return DoubledRows.of_matrix(matrix).times(z).taken_from(values)


def _moved(rows: StepRows, centre: Floats) -> StepRows:
    return rows._replace(rhs=_less(rows.rhs, rows.matrix, centre))
