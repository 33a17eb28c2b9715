"""What a step of receding-horizon control leaves for the next, however it was computed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sparseeclqr import _tolerances
from sparseeclqr._arrays import Floats, Ints
from sparseeclqr.mpc._problem import Planned


class Memory(NamedTuple):
    """The core writes into these arrays."""

    parameters: Floats  # those of the last step
    control: Floats  # its result
    doubt: Floats  # how far off that and the earlier controls may have been
    offset: Floats  # `Tables.constant`, plus the effect of references that vary along the horizon
    side: Ints  # of each row of the tables, and then of each limit that has no such row
    counts: Ints  # of the steps since the start, and of the last one's iterations
    place: Ints  # of each limit, in ``side``
    successor: Ints  # of each limit: the same one a step later

    @classmethod
    def of(cls, sizes: tuple[int, ...], successor: Ints, tabulated: Ints, rows: int) -> Memory:
        """``tabulated`` are the limits whose rows follow those of the control in tables of so many ``rows``."""
        m, place = sizes[1], np.full(len(successor), -1, np.int64)
        place[tabulated] = m + np.arange(len(tabulated))
        others = len(place) - len(tabulated)
        place[place < 0] = rows + np.arange(others)
        vectors = np.zeros(sum(sizes)), np.zeros(m), np.zeros(m), np.zeros((2, rows))
        return cls(*vectors, np.zeros(rows + others, np.int8), np.zeros(2, np.int64), place, successor.astype(np.int64))

    @property
    def state(self) -> Ints:
        """Of each limit in the last plan."""
        return self.side[self.place]

    def record(self, parameters: Floats, plan: Planned, usual: Floats) -> None:
        """A step by the general solve. The next one excuses its error, as after a step in the core."""
        size = np.maximum(np.abs(plan.u[0]), usual if plan.eased else 0)
        self.doubt[:] = np.maximum(_tolerances.CONTROL_ERROR * size, self.doubt / (1 if plan.eased else 2))
        self.side[self.place] = plan.state
        self.parameters[:], self.control[:] = parameters, plan.u[0]
        self.counts[:] = self.counts[0] + 1, plan.iterations
