"""Orderings side by side: as text, as plain data, and as one page."""

from __future__ import annotations

import base64
import contextlib
import html
import io
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sparseeclqr._arrays import listed
from sparseeclqr._atomic import atomic_write
from sparseeclqr._drawing import off_screen_figure
from sparseeclqr.complexity._bound import CrossTime, cross_time, work_per_step
from sparseeclqr.complexity._pictures import PICTURES, draw
from sparseeclqr.complexity._summary import Summary, summarize
from sparseeclqr.control._problem import LQR
from sparseeclqr.graph.factor_graph._graph import FactorGraph
from sparseeclqr.matrix._factorization import analyze
from sparseeclqr.ordering import available_orderings
from sparseeclqr.qr._resources import in_bytes

_HEADINGS = ["ordering", "nonzeros of R", "flops", "memory", "largest front", "fronts", "supernodes", "tree height"]
_FIGURES = ("nnz", "flops", "memory", "max_front", "height", "supernodes", "largest_front")
_STYLE = """body{font:15px/1.5 system-ui,sans-serif;max-width:75rem;margin:2rem auto;padding:0 1rem;color:#222}
table{border-collapse:collapse}td,th{padding:.3rem .9rem;text-align:right;border-bottom:1px solid #ddd}
td:first-child,th:first-child{text-align:left}img{width:100%}p,h1{overflow-wrap:anywhere}
div{display:grid;grid-template-columns:repeat(auto-fit,minmax(min(28rem,100%),1fr));gap:1rem}"""


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `compare` returns. It prints as a table.

    Attributes
    ----------
    orderings : dict
        A `Summary` for each ordering's name.
    too_large : list of str
        The orderings whose factor is too large even to lay out.
    cross_time : CrossTime or None
        For a control problem.
    """

    orderings: dict[str, Summary]
    too_large: list[str]
    cross_time: CrossTime | None

    def to_dict(self) -> dict[str, Any]:
        """Plain data. The first ordering's figures are at the top, under the names that a plan gives them."""
        each = {name: {key: getattr(summary, key) for key in _FIGURES} for name, summary in self.orderings.items()}
        name, first = next(iter(self.orderings.items()))
        order = first.plan.order
        return each[name] | {
            "order": order.tolist() if isinstance(order, np.ndarray) else [repr(key) for key in order],
            "front_sizes": first.front_sizes.tolist(),
            "orderings": each,
            "too_large": self.too_large,
            "cross_time": self.cross_time and asdict(self.cross_time),
        }

    def to_html(self, path: str | os.PathLike[str], title: str = "What this problem costs") -> None:
        """Write one self-contained page, with the table and the first ordering's pictures. Needs matplotlib.

        Parameters
        ----------
        path : str or path
        title : str
        """
        (name, first), (headings, *rows) = next(iter(self.orderings.items())), self._table()
        page = [
            '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
            f"{_tag('title', title)}<style>{_STYLE}</style>{_tag('h1', title)}<table>",
            "<tr>" + "".join(_tag("th", cell) for cell in headings) + "</tr>",
            *("<tr>" + "".join(_tag("td", cell) for cell in row) + "</tr>" for row in rows),
            "</table>",
            *(_tag("p", note) for note in self._notes()),
            _tag("h2", f"In the order {name}") + "<div>",
        ]
        for picture in PICTURES:
            figure, image = off_screen_figure(7, 4.6), io.BytesIO()
            draw(first.plan, picture, figure.subplots())
            figure.savefig(image, format="png", dpi=130)
            page.append(
                f'<img alt="{picture}" src="data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}">'
            )
        with atomic_write(path) as file:
            file.write("\n".join([*page, "</div></html>\n"]).encode(errors="replace"))

    def _table(self) -> list[list[str]]:
        rows = [_HEADINGS]
        for name, s in self.orderings.items():
            counts = (f"{count:,}" for count in (s.max_front, len(s.front_sizes), s.supernodes, s.height))
            rows.append([name, f"{s.nnz:,}", f"{s.flops:.3g}", in_bytes(s.memory), *counts])
        return rows

    def _notes(self) -> list[str]:
        (name, first), found = next(iter(self.orderings.items())), self.cross_time
        notes = [f"Too large to lay out: {listed(self.too_large)}."] if self.too_large else []
        if first.largest_front:
            names = first.largest_front[:8] + ["others"] * (len(first.largest_front) > 8)
            notes.append(f"Behind the largest front of {name}: {listed(names, len(names))}.")
        if sums := first.plan._schedule.sums:
            notes.append(f"Long rows are stretched, which adds {sums:,} running sums.")
        if found:
            stretched = f", and {found.stretched} with stretching" if found.stretched != found.actual else ""
            notes.append(
                f"Cross-time terms have d = {found.d} and q = {found.q}. The paper's bound is {found.bound} variables "
                f"in one elimination; the actual figure is {found.actual}{stretched}."
            )
            with contextlib.suppress(ImportError):
                work = work_per_step()
                notes.append(
                    f"Flops of a step with diagonal weights, l local rows and no cross-time terms: {work.ours}."
                )
                notes.append(f"The paper's bound on them: {work.paper}.")
        return notes

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table]
        return "\n".join([*lines, "", *self._notes()]).rstrip()


def _tag(name: str, text: str) -> str:
    return f"<{name}>{html.escape(text)}</{name}>"


def compare(
    problem: Any, orderings: Sequence[str] | None = None, *, weights: ArrayLike | None = None, C: Any = None
) -> Report:
    """Predict what each ordering will cost, from the pattern alone.

    Parameters
    ----------
    problem : LQR, FactorGraph or matrix
    orderings : sequence of str, optional
        All that are installed, if left out.
    weights, C : optional
        For a matrix, as in `lstsq`.

    Returns
    -------
    Report
    """
    is_model = isinstance(problem, LQR | FactorGraph)
    if is_model and (weights is not None or C is not None):
        raise ValueError("weights and C are for a matrix, not for a control problem or a graph")
    summaries, too_large = {}, []
    for name in [orderings] if isinstance(orderings, str) else orderings or available_orderings():
        if not isinstance(name, str):
            raise TypeError(f"orderings must hold names, not {type(name).__name__}; `analyze` takes an explicit order")
        try:
            summaries[name] = summarize(
                problem.analyze(name) if is_model else analyze(problem, weights, C=C, ordering=name)
            )
        except MemoryError:
            too_large.append(name)
    if not summaries:
        raise MemoryError(f"with {listed(too_large)}, the factor is too large even to lay out")
    return Report(summaries, too_large, cross_time(problem) if isinstance(problem, LQR) else None)
