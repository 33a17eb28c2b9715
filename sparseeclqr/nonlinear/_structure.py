"""All that follows from where a problem's rows act, and so serves until one is added or removed."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass

import numpy as np

from sparseeclqr._arrays import Floats, Ints, Mask
from sparseeclqr._core import _numeric
from sparseeclqr._lazy import lazy
from sparseeclqr.graph._assembly import Assembly
from sparseeclqr.nonlinear._cliques import find_cliques, joined
from sparseeclqr.nonlinear._curved import Curved
from sparseeclqr.nonlinear._evaluator import Evaluator
from sparseeclqr.nonlinear._loss import Loss, Robust
from sparseeclqr.nonlinear._unknowns import Unknowns
from sparseeclqr.qr._pattern import BUFFER, KIND, SCALAR, UNIT, Pattern
from sparseeclqr.qr._schedule import Schedule

ONE = np.ones(1)  # the buffer of the blocks that a relaxed definition no longer defines


@dataclass(frozen=True)
class Damping:
    """The token of a family with a row of no weight for each unknown of one group. Levenberg's steps weigh those."""

    group: int


class Structure:
    def __init__(
        self,
        assembly: Assembly,
        evaluators: Mapping[Hashable, Evaluator],
        losses: Mapping[Hashable, Loss],
        unknowns: Unknowns,
        schedule_of: Callable[[Pattern], Schedule],
    ):
        self._assembly, self._schedule_of = assembly, schedule_of
        self.pattern, self.unknowns, starts = assembly.pattern, unknowns, unknowns.value_starts
        self.functions = [Curved(assembly, token, evaluator, starts) for token, evaluator in evaluators.items()]
        self.losses = [Robust(assembly, each, losses[each.token]) for each in self.functions if each.token in losses]
        dampers = [span for token, span in assembly.spans.items() if isinstance(token, Damping)]
        self.damping_rows = np.concatenate([np.arange(0), *(np.arange(span.start, span.stop) for span in dampers)])
        self.has_differences = any(evaluator.has_differences for evaluator in evaluators.values())
        self.layout = tuple((token, span.stop) for token, span in assembly.spans.items())
        self.no_weights = np.zeros(len(assembly.b))
        self.calibrated: Floats | None = None  # the sizes of the channels that the differences were last told

    @lazy
    def row_channels(self) -> Ints:
        """Rows share a channel if they are the same row of one family."""
        channels, first = np.empty(len(self.no_weights), np.intp), 0
        for token, family in self._assembly.families.items():
            channels[self._assembly.spans[token]] = np.tile(first + np.arange(family.rows), family.members)
            first += family.rows
        return channels

    @lazy
    def definitions(self) -> Ints:
        """The rows that define a block by a function. They can be met at any linearization."""
        spans = [function.rows for function in self.functions if function.defines]
        return np.concatenate([np.arange(0), *(np.arange(span.start, span.stop) for span in spans)])

    @lazy
    def defined(self) -> Ints:
        """The column that each of those defines."""
        families = [self._assembly.families[function.token] for function in self.functions if function.defines]
        return np.concatenate([np.arange(0), *(self.pattern.columns_of(family.blocks()[:, 0]) for family in families)])

    @lazy
    def schedule(self) -> Schedule:
        """Of the rows alone."""
        return self._schedule_of(self.pattern)

    @lazy
    def cliques(self) -> _numeric.Cliques:
        pattern, homes = self._cliques
        return _numeric.Cliques(self.pattern.core, pattern.core, homes)

    @property
    def clique_pattern(self) -> Pattern:
        return self._cliques[0]

    @lazy
    def merged(self) -> Mask:
        """The rows whose squares a clique takes in. The others stay rows of their own."""
        families = self._assembly.families.values()
        merged = np.repeat(
            self._cliques[1] >= 0, np.repeat([each.rows for each in families], [each.members for each in families])
        )
        merged[self.definitions] = False
        return merged

    @lazy
    def newton_schedule(self) -> Schedule:
        """Of the rows, and then the roots of the cliques. Their buffer follows the rows' own, and `ONE` follows it."""
        return self._schedule_of(joined(self.pattern, self._cliques[0], len(self._assembly.buffers)))

    @lazy
    def relaxed_schedule(self) -> Schedule:
        """The same, for definitions that may give way. The kernels substitute for a unit block, so it has none."""
        pattern = self.newton_schedule.given
        terms = pattern.terms.copy()
        relaxed = [self._assembly.first_family[each.token] for each in self.functions if each.defines]
        units = (terms[:, KIND] == UNIT) & np.isin(pattern.family_of_terms(), relaxed)
        terms[units, KIND], terms[units, BUFFER] = SCALAR, len(self._assembly.buffers) + 1
        return self._schedule_of(Pattern(pattern.sizes, pattern.families, terms))

    @lazy
    def _cliques(self) -> tuple[Pattern, Ints]:
        return find_cliques(self._assembly, {function.token for function in self.functions})
