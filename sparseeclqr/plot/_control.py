"""States, controls and gains over the steps."""

from __future__ import annotations

from typing import Any

import numpy as np

from sparseeclqr._arrays import Floats, rectangular
from sparseeclqr._drawing import HARD_COLOUR, axes_or_new, literal
from sparseeclqr._extras import import_extra
from sparseeclqr.control._solution import Solution
from sparseeclqr.graph._model import is_added
from sparseeclqr.policy._policy import Policy

_MOST_NAMED = 8  # curves, and constraints, in a legend
_MOST_CURVES = 64
_MOST_MARKS = 30  # a constraint on more steps is shaded
_STYLES = (":", "--", "-.")


def states(solution: Solution, ax: Any = None) -> Any:
    """Draw the states, with the steps that constraints touch and the bounds on single states.

    Parameters
    ----------
    solution : Solution
    ax : matplotlib.axes.Axes, optional
        A new figure's if left out.

    Returns
    -------
    matplotlib.axes.Axes
    """
    return _draw(solution, "x", axes_or_new(ax))


def controls(solution: Solution, ax: Any = None) -> Any:
    """Draw the controls, marked as in `states`.

    Parameters
    ----------
    solution : Solution
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return _draw(solution, "u", axes_or_new(ax))


def gains(policy: Policy | Solution, ax: Any = None) -> Any:
    """Draw each control's gains on its own state, and the norm of its gains on the past.

    Parameters
    ----------
    policy : Policy or Solution
        With a solution, its constraints are marked.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax, data = axes_or_new(ax), (policy.policy if isinstance(policy, Solution) else policy)._data
    horizon, entries = data.horizon, data.gain_matrix.tocoo()
    step = np.repeat(np.arange(horizon.T), horizon.controls)[entries.row]
    row = entries.row - (data.block_start[horizon.first_control + step] - horizon.control_column)
    column, n = entries.col - data.block_start[step], int(horizon.states.max())
    own = (column >= 0) & (column < horizon.states[step])
    curves = np.full((horizon.T, min(n * horizon.controls.max(), _MOST_CURVES)), np.nan)
    shown = own & (row * n + column < curves.shape[1])
    curves[step[shown], (row * n + column)[shown]] = entries.data[shown]
    _curves(ax, curves, [f"K[{k // n}, {k % n}]" for k in range(curves.shape[1])], "default")
    if entries.data[~own].any():
        ax.plot(
            np.sqrt(np.bincount(step[~own], entries.data[~own] ** 2, horizon.T)), "k", lw=0.8, label="norm on the past"
        )
    sizes = np.abs(entries.data[entries.data != 0])
    if len(sizes) and sizes.max() > 50 * np.median(sizes):  # gains soar just before a constraint
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(np.median(sizes))))
    if isinstance(policy, Solution):
        _mark_constraints(policy, ax)
    return _finish(ax, "gains")


def trajectory(solution: Solution, axes: Any = None) -> Any:
    """Draw the states, the controls and, if there is a policy, the gains, one above another.

    Parameters
    ----------
    solution : Solution
    axes : sequence of matplotlib.axes.Axes, optional
        Two or three. A new figure's if left out.

    Returns
    -------
    sequence of matplotlib.axes.Axes
    """
    if axes is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        axes = pyplot.subplots(2 + solution.has_policy, sharex=True, figsize=(8, 7), layout="constrained")[1]
    if len(axes) not in (2, 3):
        raise ValueError(f"axes must hold two or three axes, not {len(axes)}")
    for draw, ax in zip((states, controls, gains), axes, strict=False):
        draw(solution, ax).set_xlabel("step" if ax is axes[-1] else "")
    return axes


def _draw(solution: Solution, kind: str, ax: Any) -> Any:
    if not isinstance(solution, Solution):
        raise TypeError(f"solution must be what a control problem's solve returns, not a {type(solution).__name__}")
    values = rectangular(getattr(solution, kind))[:, :_MOST_CURVES]
    _curves(ax, values, [f"{kind}[:, {k}]" for k in range(values.shape[1])], "steps-post" if kind == "u" else "default")
    if kind == "u" and solution._horizon.has_previous:
        _lead_in(ax, solution._assembly.b[solution._assembly.spans["u_prev"]][:_MOST_CURVES], values)
    _mark_constraints(solution, ax)
    _mark_bounds(solution, kind, ax)
    return _finish(ax, "states" if kind == "x" else "controls")


def _curves(ax: Any, values: Floats, names: list[str], style: str) -> None:
    few = len(names) <= _MOST_NAMED
    for curve, name in zip(values.T, names, strict=True):
        ax.plot(
            curve,
            drawstyle=style,
            lw=1.5 if few else 0.7,
            marker="." if len(curve) < 25 else "",
            label=name if few else None,
        )


def _lead_in(ax: Any, previous: Floats, controls: Floats) -> None:
    """Draw ``u_prev`` at step -1, dotted, in the colours of the curves that were drawn last."""
    for before, first, line in zip(previous, controls[0], ax.lines[-controls.shape[1] :], strict=False):
        ax.plot([-1, 0], [before, first], drawstyle="steps-post", ls=":", color=line.get_color())


def _finish(ax: Any, what: str) -> Any:
    ax.set(xlabel="step", ylabel=what)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    return ax


def _mark_constraints(solution: Solution, ax: Any) -> None:
    families = [family for token, family in solution._assembly.families.items() if is_added(token)]
    families = [family for family in families if family.members and np.isinf(family.weights).any()]
    groups = [(family.name, family.blocks().ravel()) for family in families]
    if len(groups) > _MOST_NAMED:
        groups = [(f"{len(groups)} constraints", np.concatenate([blocks for _, blocks in groups]))]
    for k, (name, blocks) in enumerate(groups):
        steps = np.unique(solution._horizon.steps(blocks))
        look = {"color": HARD_COLOUR, "label": literal(name), "zorder": 0}
        if len(steps) > _MOST_MARKS:
            ax.axvspan(steps[0], steps[-1], alpha=0.07, lw=0, **look)
        else:
            ax.vlines(steps, 0, 1, transform=ax.get_xaxis_transform(), lw=1, linestyles=_STYLES[k % 3], **look)


def _mark_bounds(solution: Solution, kind: str, ax: Any) -> None:
    """A row with one entry limits one curve, and is drawn as that limit."""
    horizon, labelled = solution._horizon, 0
    for family in solution._assembly.families.values():
        if (
            family.limits is None
            or len(family.terms) > 1
            or not family.members
            or horizon.key(family.terms[0].block).kind != kind
        ):
            continue
        term = family.buffers[0]
        scale = term[:, None] if term.ndim == 1 else np.where(np.count_nonzero(term, axis=2) == 1, term.sum(axis=2), 0)
        steps = horizon.steps(family.blocks()[:, 0])
        label: str | None = literal(family.name) if labelled < _MOST_NAMED else None
        for side in family.limits:
            with np.errstate(all="ignore"):
                limits = np.unique(np.broadcast_to(side / scale, (family.members, family.rows)), axis=1)
            for limit in limits.T[np.isfinite(limits).any(axis=0)][:_MOST_CURVES]:
                ax.plot(steps, limit, color="0.4", ls="--", lw=1, marker="_" if len(steps) == 1 else "", label=label)
                label = None
        labelled += 1
