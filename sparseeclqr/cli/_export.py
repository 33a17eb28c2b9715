"""``sparseeclqr export``."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import Any

from sparseeclqr.cli._options import add_command, require_replaceable
from sparseeclqr.cli._terminal import print_figures, print_notes, progress
from sparseeclqr.export._source import checked_name
from sparseeclqr.io._problem import load_with_inputs
from sparseeclqr.policy._policy import Policy


def add_parser(commands: Any) -> None:
    examples = [
        "hopper.toml firmware",
        "rig.toml firmware --name rig --mpc --float32",
        "rig.toml firmware --adaptive",
        "policy.npz firmware --name rig",
    ]
    parser = add_command(commands, "export", "write a problem's controller as C, in NAME.h and NAME.c", examples, run)
    parser.add_argument("problem", type=Path, metavar="PROBLEM", help="a TOML or JSON file, or a saved policy (.npz)")
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="made if it is missing")
    parser.add_argument("--name", metavar="N", help="a C identifier; by default, made from the name of PROBLEM")
    parser.add_argument("--mpc", action="store_true", help="solve again at every step, rather than follow the policy")
    parser.add_argument("--adaptive", action="store_true", help="an MPC whose model, weights and limits can be set")
    parser.add_argument("--float32", action="store_true", help="compute in float, not double")


def run(arguments: argparse.Namespace) -> None:
    path, folder = arguments.problem, arguments.folder
    name = _name_for(path) if arguments.name is None else checked_name(arguments.name)
    files = {"header": folder / f"{name}.h", "source": folder / f"{name}.c"}
    saved = path.suffix.lower() == ".npz"
    mpc, options = arguments.mpc or arguments.adaptive, {"adaptive": True} if arguments.adaptive else {}
    if saved and mpc:
        raise ValueError(f"--{'adaptive' if options else 'mpc'} needs a problem file, and {path} is a saved policy")
    loaded: Any
    with progress("reading"):
        loaded, inputs = (Policy.load(path), {path: ()}) if saved else load_with_inputs(path)
    require_replaceable(list(files.values()), inputs)
    with progress("solving"):
        controller = loaded if saved else loaded.mpc() if mpc else loaded.solve().policy
    with progress("writing"):
        controller.export_c(folder, name, dtype="float32" if arguments.float32 else "float64", **options)
    print_figures(f"{path}: {repr(controller).strip('<>')}", files)
    print_notes(inputs)


def _name_for(path: Path) -> str:
    """The file's own name, as far as C allows it."""
    try:
        return checked_name(re.sub(r"[^A-Za-z0-9_]+", "_", path.stem))
    except ValueError:
        return "controller"
