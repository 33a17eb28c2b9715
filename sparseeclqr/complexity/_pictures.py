"""Pictures of a plan. Large ones are sampled or cut to a window, and say so in their titles."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparseeclqr._arrays import Ints, ranges, starts_of
from sparseeclqr._drawing import HARD_COLOUR, SOFT_COLOUR, axes_or_new, literal
from sparseeclqr._extras import import_extra
from sparseeclqr.complexity._structure import Structure, sums_to_root
from sparseeclqr.policy._horizon import Horizon
from sparseeclqr.qr._plan import Plan

PICTURES = ("matrix", "triangle", "factor graph", "bayes net", "tree", "fronts")

_PIXELS = 240
_ROWS_A_PIXEL = 8  # that are sampled
_WINDOW = 45  # blocks in a drawing of a graph
_MOST_FACTORS = 300
_MOST_FRONTS = 3000


def draw(plan: Plan, picture: str, ax: Any = None) -> Any:
    """Draw one view of a plan. Needs matplotlib.

    Parameters
    ----------
    plan : Plan
        From any ``analyze``, or from a `Summary`.
    picture : str
        One of `PICTURES`: the pattern of ``[A|b]``, the pattern of ``R``, the factor graph, the Bayes net, the
        elimination tree, or the size of each front. Hard rows are red.
    ax : matplotlib.axes.Axes, optional
        A new figure's if left out.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if picture not in PICTURES:
        raise ValueError(f"picture must be one of {', '.join(map(repr, PICTURES))}, not {picture!r}")
    ax, structure = axes_or_new(ax), Structure(plan)
    if structure.schedule.columns:
        (_matrix, _triangle, _factor_graph, _bayes_net, _tree, _fronts)[PICTURES.index(picture)](structure, ax)
    return ax


class _Raster:
    """A pattern whose columns are in the order of elimination."""

    def __init__(self, structure: Structure, rows: int):
        sizes = structure.pattern.sizes
        edges = starts_of(sizes[structure.exact.fronts.order])
        self.sizes, self.first, self.shape = sizes, edges[structure.position], (max(rows, 1), int(edges[-1]))
        self.image = np.zeros([min(side, _PIXELS) for side in self.shape])
        self.sampled = np.unique(np.linspace(0, rows - 1, min(rows, _PIXELS * _ROWS_A_PIXEL)).round().astype(int))

    def mark(self, row: int, blocks: Ints, hard: bool, least: int = 0) -> None:
        columns = ranges(self.first[blocks], self.sizes[blocks])
        line = self.image[row * len(self.image) // self.shape[0]]
        places = columns[columns >= least] * len(line) // self.shape[1]
        line[places] = np.maximum(line[places], 1 + hard)

    def show(self, ax: Any, title: str, rhs: bool = False) -> None:
        colours = import_extra("matplotlib.colors", "plot").ListedColormap(["white", SOFT_COLOUR, HARD_COLOUR])
        rows, columns = self.shape
        look = {"cmap": colours, "vmin": 0, "vmax": 2, "aspect": "auto", "interpolation": "nearest"}
        ax.imshow(self.image, extent=(0, columns, rows, 0), **look)
        if rhs:
            ax.imshow(self.image.max(axis=1, keepdims=True), extent=(1.02 * columns, 1.04 * columns, rows, 0), **look)
        ax.set(
            title=title,
            xlabel="columns, in the order of elimination",
            ylabel="rows",
            xlim=(0, columns * (1 + 0.05 * rhs)),
        )


def _matrix(structure: Structure, ax: Any) -> None:
    touches, heights = structure.touches, np.diff(structure.factor_start)
    lead = np.full(len(heights), len(structure.position))
    np.minimum.at(lead, touches.tocoo().row, structure.position[touches.indices])
    by_lead = np.argsort(lead, kind="stable")
    factors, rows = np.repeat(by_lead, heights[by_lead]), ranges(structure.factor_start[by_lead], heights[by_lead])
    raster = _Raster(structure, len(rows))
    for row in raster.sampled:
        blocks = touches.indices[slice(*touches.indptr[factors[row] : factors[row] + 2])]
        raster.mark(row, blocks, structure.plan._root_weights[rows[row]] == np.inf)
    raster.show(ax, "[A|b] by blocks; hard rows in red", rhs=True)


def _triangle(structure: Structure, ax: Any) -> None:
    order, hard = structure.exact.fronts.order, structure.hard_pivots()
    blocks, raster = np.repeat(order, structure.pattern.sizes[order]), _Raster(structure, len(hard))
    for row in raster.sampled:
        raster.mark(row, np.append(blocks[row], structure.separator(blocks[row])), hard[row], row)
    raster.show(ax, f"R, with {structure.plan.nnz:,} entries; hard pivots in red")


def _window(structure: Structure, ax: Any, title: str) -> dict[int, Any]:
    """Draws some blocks and returns where: the first steps in lanes, or else the first eliminated on a circle."""
    blocks = structure.exact.fronts.order[: 2 * _WINDOW // 3]
    horizon = getattr(structure.plan._names, "blocks", None)
    if isinstance(horizon, Horizon):
        anchor, everything = structure.schedule.fronts.anchor, np.arange(len(structure.position))
        step = horizon.steps(everything) if anchor is None else horizon.T - anchor
        step[horizon.T + 1 : horizon.first_control] = -1
        blocks = everything[(step <= _WINDOW // 2) & ((everything < structure.user_blocks) | (anchor is not None))][
            : 2 * _WINDOW
        ]
        lane = (blocks > horizon.T).astype(int) + (blocks >= structure.user_blocks)
        places = np.column_stack([step[blocks] + 0.5 * (lane > 0), -lane]).astype(float)
        ax.set_ylim(-0.5 - lane.max(), 1.3)
        labels = [structure.label(block).replace("[", "").replace("]", "") for block in blocks.tolist()]
    else:
        angle = 2 * np.pi * np.argsort(np.argsort(blocks)) / len(blocks)
        places, labels = (
            np.column_stack([np.sin(angle), np.cos(angle)]),
            [structure.label(block) for block in blocks.tolist()],
        )
        ax.set_aspect("equal")
    ax.scatter(*places.T, s=210, c="white", edgecolors="0.3", lw=0.7, zorder=3)
    for place, label in zip(places, labels, strict=True):
        ax.text(*place, literal(label, 10), ha="center", va="center", fontsize=5.5, zorder=4)
    part = f" ({len(blocks)} of {len(structure.position):,} blocks)" if len(blocks) < len(structure.position) else ""
    ax.set_title(title + part)
    ax.set_axis_off()
    return dict(zip(blocks.tolist(), places, strict=True))


def _segments(ax: Any, segments: Any, colours: Any) -> None:
    ax.add_collection(import_extra("matplotlib.collections", "plot").LineCollection(segments, colors=colours, lw=0.7))


def _factor_graph(structure: Structure, ax: Any) -> None:
    places, touches = _window(structure, ax, "Factor graph"), structure.touches
    in_lanes = ax.get_aspect() == "auto"
    inside = touches @ np.isin(np.arange(touches.shape[1]), list(places))
    # A factor is drawn if all its blocks are; on a circle, where that is rare, if one is.
    shown = (inside == np.diff(touches.indptr)) if in_lanes else inside > 0
    segments, colours = [], []
    for factor in np.flatnonzero(shown & (inside > 0))[:_MOST_FACTORS]:
        ends = np.array(
            [places[block] for block in touches.indices[slice(*touches.indptr[factor : factor + 2])] if block in places]
        )
        centre, hard = ends.mean(axis=0), structure.hard_rows[factor] > 0
        if not in_lanes:
            centre *= 1.15 + 0.07 * hard if len(ends) == 1 else 0.85
        elif len(ends) == 1:
            centre[1] += (0.3 + 0.15 * hard) * (1 if centre[1] == 0 else -1)
        elif np.ptp(ends[:, 0]) > 1 or np.ptp(ends[:, 1]) == 0:
            centre[1] = 0.5 + 0.7 * np.ptp(ends[:, 0]) / (_WINDOW // 2)
        segments += [(centre, end) for end in ends]
        colours += [HARD_COLOUR if hard else SOFT_COLOUR] * len(ends)
    _segments(ax, segments, colours)
    ax.scatter(*np.reshape([centre for centre, _ in segments], (-1, 2)).T, s=14, marker="s", c=colours, zorder=2)


def _bayes_net(structure: Structure, ax: Any) -> None:
    places = _window(structure, ax, "Bayes net")
    in_lanes = ax.get_aspect() == "auto"
    edges = [
        (places[parent], place)
        for block, place in places.items()
        for parent in np.intersect1d(structure.separator(block), list(places))
    ]
    if len(edges) > _MOST_FACTORS:  # too many for arrows to be seen
        _segments(ax, edges, "0.75")
        return
    for start, end in edges:
        bend = -0.25 if in_lanes and end[0] - start[0] > 1 else 0
        arrow = {"arrowstyle": "-|>", "color": "0.35", "lw": 0.5, "shrinkA": 7, "shrinkB": 7, "mutation_scale": 7}
        ax.annotate("", end, start, arrowprops=arrow | {"connectionstyle": f"arc3,rad={bend}"})


def _tree(structure: Structure, ax: Any) -> None:
    parents, sizes = structure.schedule.core.parents(), structure.plan._prediction.columns
    depth = sums_to_root(parents >= 0, parents)
    shown = np.sort(np.argsort(depth, kind="stable")[:_MOST_FRONTS])
    # Leaves stand side by side, and a parent above the middle of its children.
    across, children, leaves = {}, {front: [] for front in shown.tolist()}, 0  # type: ignore[var-annotated]
    for front, below in children.items():
        across[front], leaves = (np.mean(below), leaves) if below else (leaves, leaves + 1)
        children.get(parents[front], []).append(across[front])
    points = {front: (across[front], depth[front]) for front in across}
    _segments(ax, [(point, points[parents[front]]) for front, point in points.items() if parents[front] >= 0], "0.6")
    dots = ax.scatter(*np.transpose(list(points.values())), c=sizes[shown], s=30 if len(shown) < 200 else 6, zorder=2)
    ax.figure.colorbar(dots, ax=ax, label="columns")
    part = f" (top {len(shown):,} of {len(parents):,})" if len(shown) < len(parents) else ""
    ax.set(title=f"Elimination tree of fronts{part}", ylabel="depth", xticks=[])
    ax.invert_yaxis()


def _fronts(structure: Structure, ax: Any) -> None:
    prediction = structure.plan._prediction
    edges = np.unique(np.linspace(0, len(prediction.columns), _MOST_FRONTS + 1).astype(int))
    for values, label in [(prediction.columns, "columns"), (prediction.pivots, "eliminated there")]:
        ax.stairs(np.maximum.reduceat(values, edges[:-1]), edges, baseline=None, label=label)
    ax.set(title="Front size", xlabel="fronts, in the order of elimination", ylim=(0, None))
    ax.legend(fontsize="small")
