"""Hard linear rows with one entry each. They limit or fix single unknowns, and no iterate ever breaks them."""

from __future__ import annotations

from collections.abc import Container, Hashable
from typing import NamedTuple

import numpy as np

from sparseeclqr._arrays import Floats, Ints, Mask
from sparseeclqr.graph._assembly import Assembly


class Singles(NamedTuple):
    rows: Ints
    columns: Ints
    entries: Floats

    def among(self, wanted: Mask) -> Singles:
        """Those whose rows are wanted."""
        return Singles(*(part[wanted[self.rows]] for part in self))


class Box(NamedTuple):
    """By column."""

    least: Floats
    most: Floats
    movable: Floats  # 0 for a fixed unknown, and otherwise 1
    channels: Ints


def single_rows(assembly: Assembly, curved: Container[Hashable]) -> Singles:
    linear = np.zeros(len(assembly.b), bool)
    for token, span in assembly.spans.items():
        linear[span] = token not in curved
    matrix = assembly.matrix(linear)
    matrix.eliminate_zeros()
    is_single = np.diff(matrix.indptr) == 1
    places = matrix.indptr[:-1][is_single]
    return Singles(np.flatnonzero(linear)[is_single], matrix.indices[places], matrix.data[places])


def box_of(singles: Singles, lower: Floats, upper: Floats, movable: Floats, channels: Ints) -> Box:
    """From the limits of each row."""
    least, most = np.full(len(movable), -np.inf), np.full(len(movable), np.inf)
    lower, upper = lower[singles.rows] / singles.entries, upper[singles.rows] / singles.entries
    np.maximum.at(least, singles.columns, np.where(singles.entries > 0, lower, upper))
    np.minimum.at(most, singles.columns, np.where(singles.entries > 0, upper, lower))
    return Box(least, most, movable, channels)
