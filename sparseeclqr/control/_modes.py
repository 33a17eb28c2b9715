"""The modes on the unit circle that no control reaches, by Hautus' test. Transposed, those that no cost sees."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats


def natural_units(A: Floats, rows: Floats) -> Floats:
    """What a unit of each state adds to the rows, at once or through other states.

    Tests of rank on the states times these do not depend on the user's units.
    """
    units, growth = np.linalg.norm(rows, axis=0), max(1, np.abs(np.linalg.eigvals(np.abs(A))).max())
    for _ in range(len(A)):
        units = np.maximum(units, (units[:, None] * np.abs(A)).max(axis=0) / growth)
    return np.where(units > 0, units, units[units > 0].min() if units.any() else 1)


def lengths(matrix: Floats) -> Floats:
    """Of the columns, to divide by: that of a column of zeros is 1."""
    norms = np.linalg.norm(matrix, axis=0)
    return np.where(norms > 0, norms, 1)


def split_unreached(A: Floats, B: Floats) -> tuple[Floats, int]:
    """An orthogonal basis and a count n: the coordinates after the first n are the unreached modes on the circle.

    Each pass splits off eigenvectors, so a ramp takes two. The entries of B must be of order 1.
    """
    basis, n = np.eye(len(A)), len(A)
    while n and (found := _unreached(basis[:, :n].T @ A @ basis[:, :n], basis[:, :n].T @ B)).size:
        basis[:, :n] = basis[:, :n] @ np.linalg.qr(found, mode="complete")[0][:, ::-1]
        n -= found.shape[1]
    return basis, n


def _unreached(A: Floats, B: Floats) -> Floats:
    """Real columns that span the left null space of ``[A - mode, B]``, for the first mode that has one."""
    for mode in _modes_on_circle(A):
        vectors, singular, _ = scipy.linalg.svd(np.hstack([A - mode * np.eye(len(A)), B]), full_matrices=False)
        if (null := vectors[:, singular <= _tolerances.UNREACHED * max(1, singular[0])]).size:
            return np.hstack([null.real, null.imag]) if mode.imag else null
    return np.zeros((len(A), 0))


def _modes_on_circle(A: Floats) -> list[complex]:
    """Rounding scatters a multiple eigenvalue but keeps the mean, so these are means of neighbours, most first."""
    values = np.linalg.eigvals(A)
    nearest = values[np.abs(values[:, None] - values).argsort(axis=0)]
    means = (nearest.cumsum(axis=0) / np.arange(1, len(A) + 1)[:, None])[::-1].ravel()
    means = means[(np.abs(np.abs(means) - 1) <= _tolerances.STABILITY_MARGIN) & (means.imag >= 0)]
    real = means.imag <= _tolerances.STABILITY_MARGIN
    return list(dict.fromkeys([*np.sign(means[real].real), *(means[~real] / np.abs(means[~real]))]))


def unreached_mode(A: Floats, B: Floats) -> complex | None:
    """The largest eigenvalue that is not stable and that no control reaches."""
    for mode in sorted(np.linalg.eigvals(A), key=abs, reverse=True):
        if abs(mode) >= 1 - _tolerances.STABILITY_MARGIN:
            singular = scipy.linalg.svdvals(np.hstack([A - mode * np.eye(len(A)), B / lengths(B)]))
            if singular[-1] <= _tolerances.STABILITY_MARGIN * singular[0]:
                return mode
    return None
