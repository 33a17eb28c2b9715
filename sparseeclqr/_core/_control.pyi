import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Longs = NDArray[np.int64]

class AffineRows:
    """The rows ``matrix @ z + offsets``, from a CSR matrix."""

    def __init__(self, data: _Floats, indices: _Longs, indptr: _Longs, offsets: _Floats, columns: int, /) -> None: ...

class ControlLaw:
    """The tables of a policy, which control/controller.hpp describes."""

    def __init__(
        self,
        entries: _Longs,
        start: _Longs,
        loop: AffineRows,
        constraints: AffineRows,
        limits: AffineRows,
        release: AffineRows,
        constraints_give: _Floats,
        constraints_start: _Longs,
        limits_start: _Longs,
        met: float,
        cancelled: float,
        rounding: float,
        avx2: bool,
    ) -> None: ...
    def new_past(self, peak: float, /) -> _Floats:
        """The memory of one controller. ``peak`` is the least size by which it judges rounding."""

    def restart(self, past: _Floats, /) -> None:
        """Ready the memory for step 0."""

    def step(
        self, past: _Floats, t: int, x: object, applied: object, u: _Floats
    ) -> tuple[()] | tuple[float | None, float | None, int, bool] | None:
        """Put the control of step ``t`` into ``u``, and return what is amiss: an empty tuple if nothing is.

        The fields are the miss of the constraint-to-go, the excess over a limit, that limit's step, and whether an
        active limit would be released. Returns None, and takes no step, unless ``x`` and any ``applied`` are plain
        finite float64 vectors of the right length.
        """
