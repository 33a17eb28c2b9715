"""A small problem as one dense front: a chain of one, which needs no ordering and takes one trip into the core."""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats, Sparse
from sparseeclqr._core import _numeric
from sparseeclqr.qr._pattern import DENSE, Pattern, Term
from sparseeclqr.qr._schedule import schedule_block_by_block
from sparseeclqr.qr._system import Options, System

_MOST_COLUMNS = 128
_MOST_WORK = 2e7  # multiply-adds, which take about as long as ordering and analysing the sparse rows would
_ONE_TERM, _ONE_BLOCK = np.array([Term(0, 0, DENSE)]), np.zeros(1, np.int32)


def is_small(rows: int, columns: int) -> bool:
    return 0 < columns <= min(rows, _MOST_COLUMNS) and rows * columns**2 <= _MOST_WORK


def one_front(matrix: Sparse, root_weights: Floats, options: Options) -> System:
    rows, columns = matrix.shape
    pattern = Pattern(np.array([columns]), np.array([[1, rows, 1]]), _ONE_TERM)
    schedule = schedule_block_by_block(pattern, _ONE_BLOCK)
    schedule.chain = _numeric.chain_layout(schedule.core)
    return System(schedule, [matrix.toarray().ravel()], root_weights, options)
