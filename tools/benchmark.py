"""Time sparseeclqr beside its peers, check that the answers agree, and print Markdown tables against the targets.

    python tools/benchmark.py [--only SECTION ...] [--quick] [--json FILE] [--plot FILE]

Whatever is missing is installed into .venv-benchmark in the checkout. The exit status is 1 if answers disagree or a
section cannot run; a missed target is reported in the tables and does not change it.
"""

import argparse
import importlib
import sys
import traceback
from pathlib import Path

from benchmarks import environment, report

# Each section is the function `run` of the module of its name. Beside it stand the peers that it needs.
SECTIONS = {
    "control": ("gtsam", "qdldl", "piqp"),
    "horizon": (),
    "million": (),
    "grids": ("sparseqr",),
    "threads": (),
    "stretching": (),
    "rank": (),
    "limits": ("piqp",),
    "changing": ("piqp",),
    "programs": ("piqp",),
    "replanning": (),
    "poses": ("gtsam",),
    "controller": (),
    "mpc": ("daqp", "osqp", "piqp"),
    "nonlinear": ("casadi",),
    "nonlinear_mpc": ("casadi",),
    "graphs": ("gtsam",),
}


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--only", nargs="+", choices=SECTIONS, default=list(SECTIONS), metavar="SECTION", help=", ".join(SECTIONS)
    )
    parser.add_argument("--quick", action="store_true", help="smaller problems and fewer rounds")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write every figure as JSON")
    parser.add_argument("--plot", type=Path, metavar="FILE", help="also draw the times, as .png, .svg or .pdf")
    arguments = parser.parse_args()
    for path in (arguments.json, arguments.plot):
        if path and not path.parent.is_dir():
            parser.error(f"the folder of {path} does not exist")
    if arguments.plot and arguments.plot.suffix.lower() not in (".png", ".svg", ".pdf"):
        parser.error("--plot needs a name that ends in .png, .svg or .pdf")
    return arguments


def main() -> int:
    arguments = parse_arguments()
    peers = sorted({peer for section in arguments.only for peer in SECTIONS[section]})
    environment.use_one_thread()
    status = environment.rerun_if_missing(["sparseeclqr", *peers, *(["matplotlib"] if arguments.plot else [])])
    if status is not None:
        return status

    from benchmarks import machine  # loads NumPy, which must come after the choice of threads

    results = report.Report(machine.describe(peers), arguments.quick)
    print(results.heading(), flush=True)
    for section in arguments.only:
        try:
            for table in importlib.import_module(f"benchmarks.{section}").run(arguments.quick):
                results.tables.append(table)
                print(table.markdown(), flush=True)
        except Exception as error:  # the other sections are still worth having
            traceback.print_exc()
            results.failures[section] = f"{type(error).__name__}: {error}"
    print(results.summary())
    if arguments.json:
        arguments.json.write_text(results.json(), encoding="utf-8")
    if arguments.plot:
        from benchmarks import plot

        plot.draw(results, arguments.plot)
    return 1 if results.failures else 0


if __name__ == "__main__":
    sys.exit(main())
