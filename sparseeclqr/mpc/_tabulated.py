"""Steps from tables, which serve while the model, the weights and the limits are as they were stated."""

from __future__ import annotations

import numpy as np

from sparseeclqr._arrays import Floats, Ints
from sparseeclqr._core import _active_set
from sparseeclqr.mpc._inputs import REFERENCES, Inputs, Parametric
from sparseeclqr.mpc._memory import Memory
from sparseeclqr.mpc._problem import Arguments
from sparseeclqr.mpc._responses import NoTables, Responses
from sparseeclqr.mpc._tables import tabulate
from sparseeclqr.qr._doubled import Doubled


class Tabulated:
    """Raises `NoTables` if they cannot be made.

    Attributes
    ----------
    core : Controller
        It takes a step by itself while the references vary as they did in the last `step`.
    """

    @np.errstate(all="ignore")
    def __init__(self, stated: Parametric, successors: Ints):
        self._stated, horizon, sizes = stated, stated.horizon, stated.sizes
        b, problem = stated.doubled_rhs({}), stated.problem({})
        self._responses = Responses(
            problem.assembly(), problem.schedule(), horizon.control_column + np.arange(sizes[1])
        )
        self.tables = tabulate(self._responses, horizon, successors, sizes, b, stated.moves())
        self.memory = Memory.of(sizes, successors, self._responses.limits, len(self.tables.lower))
        wide_vectors = self._responses.factor.core.kernels in ("avx2", "avx512")
        self.core = _active_set.Controller(self.tables, self.memory, np.ndarray, wide_vectors)
        self.memory.offset[:] = self.tables.constant
        self._varying: Arguments = {}  # whose effect is in the offset

    def load(self, varying: Arguments) -> None:
        if any(varying.get(name) is not self._varying.get(name) for name in REFERENCES):
            offset = Doubled(*self.tables.constant).plus(self.effect(varying)) if varying else self.tables.constant
            self.memory.offset[:], self._varying = offset, varying

    @np.errstate(all="ignore")
    def effect(self, varying: Arguments) -> Doubled:
        """Of how references vary, on the tables' rows. NaN if it cannot be found: the general solve then serves."""
        stated, zeros = self._stated, np.zeros(len(self._responses.reach))
        try:
            if not stated.horizon.uniform:  # no parameter has taken their offsets
                return self._responses.doubled_values(stated.homogeneous.doubled_rhs(varying))
            return Doubled(self._responses.values(stated.homogeneous.rhs(stated.variations(varying)), False), zeros)
        except NoTables:
            return Doubled(zeros + np.nan, zeros)

    def step(self, inputs: Inputs) -> Floats | None:
        """The control, if it passes its check."""
        self.load(inputs.varying)
        return self.core.step(*(inputs.parameters[span] for span in self._stated.spans.values()))

    def guess_after_failure(self, inputs: Inputs) -> Ints | None:
        """The limits' states, if the last step came near an optimum. Raises `InfeasibleError` if it found a proof."""
        if self.core.status is _active_set.Status.INFEASIBLE:
            weights, stated = self.core.pull(), self._stated
            limits = np.where(weights > 0, self.tables.upper, self.tables.lower)
            self._responses.require_no_conflict(weights, limits, stated.rhs(stated.arguments(inputs)))
        if self.core.status is not _active_set.Status.DOUBTFUL:
            return None
        side = self.core.side()
        return np.pad(side, (0, len(self.memory.side) - len(side)))[self.memory.place]
