"""The block pattern that every ordering reads."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Indices: TypeAlias = NDArray[np.int32]


class Incidence(NamedTuple):
    """Which blocks each block row touches.

    Attributes
    ----------
    indptr : ndarray of int64, shape (rows + 1,)
        Row ``r`` touches ``indices[indptr[r]:indptr[r + 1]]``. It may be empty.
    indices : ndarray of int32
        Blocks, in any order, each at most once in a row. A block may be in no row.
    sizes : ndarray of int32, shape (blocks,)
        Each block's number of scalar columns. A block of size 0 still joins the rows that touch it.
    """

    indptr: NDArray[np.int64]
    indices: Indices
    sizes: Indices
