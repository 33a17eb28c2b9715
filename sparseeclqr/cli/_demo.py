"""``sparseeclqr demo``."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from sparseeclqr._atomic import writing
from sparseeclqr._drawing import HARD_COLOUR, off_screen_figure
from sparseeclqr.cli._options import PICTURES, add_command, add_output, outputs
from sparseeclqr.cli._solve import draw
from sparseeclqr.cli._terminal import print_figures
from sparseeclqr.examples import DEMOS, PAPER
from sparseeclqr.examples._demo import Panel
from sparseeclqr.io import _description


def add_parser(commands: Any) -> None:
    examples = ["", "hopper --plot hopper.png", "mpc --write cart.toml"]
    parser = add_command(commands, "demo", "run a built-in example; with no name, the paper's three", examples, run)
    summaries = "; ".join(f"{name}: {demo.summary}" for name, demo in DEMOS.items())
    parser.add_argument("name", nargs="?", choices=list(DEMOS), metavar="NAME", help=summaries)
    add_output(parser, "--plot", PICTURES, "draw it; with no name, the hopper")
    add_output(parser, "--write", _description.SUFFIXES, "write its problem, as a file to start from")


def run(arguments: argparse.Namespace) -> None:
    names = [arguments.name] if arguments.name else PAPER
    description = DEMOS[names[-1]].description
    if arguments.write and description is None:
        raise ValueError(f"{names[-1]} is not a linear control problem, which is what a problem file holds")
    figure = off_screen_figure(8, 7) if arguments.plot else None
    with outputs([arguments.plot, arguments.write]) as (plot, write):
        for name in names:
            figures, picture = DEMOS[name].run()
            print_figures(f"{name}: {DEMOS[name].summary}", figures)
        if plot and isinstance(picture, list):
            _draw_panels(picture, figure, plot)
        elif plot and not isinstance(picture, list):
            draw(picture, figure, plot)
        if write and description:
            _description.write_description(description, write)
    if not arguments.name:
        print("More:", ", ".join(f"sparseeclqr demo {name}" for name in DEMOS if name not in PAPER))


def _draw_panels(rows: list[list[Panel]], figure: Any, path: Path) -> None:
    figure.set_size_inches(max(7, 3.4 * len(rows[0])), max(4, 2.5 * len(rows)))
    grid = figure.subplots(len(rows), len(rows[0]), sharex=True, sharey="row", squeeze=False)
    for panels, axes in zip(rows, grid, strict=True):
        for panel, ax in zip(panels, axes, strict=True):
            for label, curve in panel.curves.items():
                ax.plot(*(curve.T if panel.is_map else [curve]), label=label)
            for label, points in (panel.points or {}).items():
                ax.plot(*points, "o", color=HARD_COLOUR, fillstyle="none", label=label)
            ax.set_title(panel.title, fontsize="medium")
            ax.set_aspect("equal" if panel.is_map else "auto")
        axes[-1].legend(fontsize="small")
    figure.supxlabel("metres" if rows[0][0].is_map else "step", fontsize="medium")
    with writing(path):
        figure.savefig(path, dpi=100)
