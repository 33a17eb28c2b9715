import json
import os
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import sparseeclqr as se
from sparseeclqr.cli import _terminal
from sparseeclqr.examples import DEMOS

COSTS = {"waypoint": 10.93762386073277, "mixed": 3.237349859574023, "hopper": 284.4497754152881}


def test_the_demo_prints_the_papers_costs(run):
    costs = [
        float(line.split()[-1]) for line in run("demo").out.splitlines() if line.startswith("  ") and "cost" in line
    ]
    assert costs == pytest.approx([*COSTS.values(), 55.54627847187351], rel=1e-12)


@pytest.mark.parametrize("name", DEMOS)
def test_every_demo_draws(run, name):
    run("demo", name, "--plot", "demo.svg")
    assert ("metres" if name == "mapping" else "step") in Path("demo.svg").read_text()


@pytest.mark.parametrize("name", COSTS)
@pytest.mark.parametrize("file", ["p.toml", "p.json"])
def test_a_written_demo_solves_to_the_same_cost(run, name, file):
    run("demo", name, "--write", file)
    assert json.loads(run("solve", file, "--json").out)["cost"] == pytest.approx(COSTS[name], rel=1e-12)


def test_results_in_every_format(run):
    run("demo", "hopper", "--write", "p.toml")
    x = json.loads(run("solve", "p.toml", "--json", "--out", "r.npz", "--policy", "k.npz", "--plot", "r.png").out)["x"]
    assert "284.449775" in run("solve", "p.toml", "--out", "r.CSV").out + run("solve", "p.toml", "--out", "r.mat").out
    with np.load("r.npz") as file:
        assert file["x"].tolist() == x == scipy.io.loadmat("r.mat")["x"].tolist()
    assert np.genfromtxt("r.CSV", delimiter=",", skip_header=1)[:, 1:3].tolist() == x
    assert np.allclose(se.Policy.load("k.npz").rollout([0, 0])[0], x)
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")


def test_lstsq(run):
    Path("A.csv").write_text("a;b;c\n1;0;0\n0;1;0\n0;0;1\n1;1;1\n")
    Path("b.txt").write_text("1 2 6 3")
    Path("w.txt").write_text("1\n1\n1\nInf\n")
    fit = json.loads(run("lstsq", "A.csv", "b.txt", "--weights", "w.txt", "--json", "--out", "x.csv").out)
    assert [*fit["x"], fit["cost"], *fit["multipliers"]] == pytest.approx([-1, 0, 4, 12, 4])
    assert np.loadtxt("x.csv").tolist() == fit["x"]
    Path("w.txt").write_text("1 1 0 0")
    assert run("lstsq", "A.csv", "b.txt", "--weights", "w.txt").err.startswith("sparseeclqr: warning: the rows do not")
    Path("b.txt").write_text("1,5\n2,5\n3,5\n4,5")
    assert "line 1: '1,5' is ambiguous" in run("lstsq", "A.csv", "b.txt", status=2).err


def test_well1850_from_files(run, data):
    fit = json.loads(run("lstsq", data / "lsq/well1850.mtx.gz", data / "lsq/well1850_rhs1.mtx.gz", "--json").out)
    assert fit["cost"] ** 0.5 == pytest.approx(1.278139346, rel=1e-9)


def test_analyze(run):
    run("demo", "hopper", "--write", "p.toml")
    report = json.loads(run("analyze", "p.toml", "--ordering", "auto", "natural", "--json").out)
    assert (report["max_front"], list(report["orderings"]), report["cross_time"]["bound"]) == (
        7,
        ["auto", "natural"],
        4,
    )
    assert json.loads(run("analyze", "--json", "--ordering", "auto", "natural", "p.toml").out) == report
    Path("A.txt").write_text("1 0\n1 1")
    assert "nonzeros of R" in run("analyze", "A.txt", "--report", "r.html").out
    assert Path("r.html").read_text().count("data:image/png") == 6


def test_a_failed_run_spoils_no_file(run):
    run("demo", "hopper", "--write", "p.toml")
    Path("old.csv").write_text("old")
    Path("bad.toml").write_text(
        Path("p.toml").read_text() + '[[constraint]]\nname = "\\u001b"\nterms = {"x[0]" = 1}\nrhs = 1'
    )
    failed = run("solve", "bad.toml", "--out", "old.csv", "--policy", "k.npz", "--json", status=1)
    assert json.loads(failed.out)["names"] == ["x0", "\x1b"] and "\x1b" not in failed.err
    assert (
        "no policy"
        in run("solve", "p.toml", "--ordering", "natural", "--out", "old.csv", "--policy", "k.npz", status=2).err
    )
    assert "absent" in run("solve", "p.toml", "--out", "old.csv", "--plot", "absent/p.png", status=2).err
    assert "overwritten" in run("lstsq", "old.csv", "old.csv", "--out", "old.csv", status=2).err
    assert "No such file" in run("solve", "none.toml", status=2).err
    assert (sorted(os.listdir()), Path("old.csv").read_text()) == (["bad.toml", "old.csv", "p.toml"], "old")


def test_a_missing_extra_gives_its_install_command(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "pip install" in run("demo", "--plot", "p.png", status=2).err


def test_progress_shows_on_a_terminal_only(monkeypatch, capsys):
    monkeypatch.setattr(_terminal, "_QUIET_SECONDS", 0)
    with _terminal.progress("solving"):
        time.sleep(0.01)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with _terminal.progress("solving"):
        shown = any(time.sleep(0.01) or "solving ..." in capsys.readouterr().err for _ in range(3000))
    assert shown


@pytest.mark.parametrize(("flags", "words"), [(["--version"], se.__version__), (["solve", "--help"], "examples:")])
def test_as_a_module(tmp_path, flags, words):
    done = subprocess.run([sys.executable, "-m", "sparseeclqr", *flags], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and words in done.stdout


def test_a_header_settles_the_commas_of_a_right_hand_side(run):
    Path("A.txt").write_text("1 0\n0 1")
    Path("b.csv").write_text("b\n1,5\n2,5")
    assert json.loads(run("lstsq", "A.txt", "b.csv", "--json").out)["x"] == [1.5, 2.5]


def test_the_summary_says_what_was_skipped(run):
    Path("A.csv").write_text("Plant 7\n,a,b\n5,1,0\n2,0,1\n,,\n")
    Path("b.csv").write_text("0\n1.5\n2.5\n")
    notes = [
        "A.csv: skipped the header, lines 1 to 2: 'Plant 7...'",
        "A.csv: skipped the empty cells below the numbers, from line 5 on",
        "A.csv: skipped the index, column 1",
        "b.csv: skipped the header: a first row of column numbers",
    ]
    fit = json.loads(run("lstsq", "A.csv", "b.csv", "--json").out)
    assert (fit["x"], fit["notes"]) == ([1.5, 2.5], notes)
    Path("p.toml").write_text('horizon = 3\nA = "A.csv"\nB = [0, 1]\nQ = 1\nR = 1\nx0 = "b.csv"')
    for command in [("lstsq", "A.csv", "b.csv"), ("solve", "p.toml"), ("analyze", "p.toml", "--ordering", "auto")]:
        assert run(*command).out.splitlines()[-4:] == notes


@pytest.mark.parametrize(
    ("A", "b", "x"),
    [
        ("0,1\n2.0,0\n0.0,4", "2\n4", [1, 1]),
        ("0,1\n2.0,0\n0.0,4", "1\n2\n4", [1, 1]),
        ("0,1\n2.0,0\n0.0,4", "0\n2.0\n4.0", "may be data or column numbers"),
        ("0,1\n2,0\n0,4", "0\n2.0\n4.0", "b.csv, line 1: this may be data or column numbers"),
        ("0,1\n2.0,0\n0.0,4", "0\n2\n4", "A.csv, line 1: this may be data or column numbers"),
        ("1,2;3,4", "3\n7", [1, 1]),
        ("1 0\n0 1", "1,2;3,4", [1.2, 3.4]),
        ("1,2;3,4", "1,2;3,4", "is ambiguous"),
    ],
)
def test_the_row_counts_settle_how_the_files_of_lstsq_are_read(run, A, b, x):
    Path("A.csv").write_text(A)
    Path("b.csv").write_text(b)
    if isinstance(x, str):
        assert x in run("lstsq", "A.csv", "b.csv", status=2).err
    else:
        assert json.loads(run("lstsq", "A.csv", "b.csv", "--json").out)["x"] == pytest.approx(x)


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (KeyError("k"), 4, "unexpected error: KeyError: 'k'"),
        (se.UnboundedError("u[0] runs away"), 5, "unbounded: u[0]"),
    ],
)
def test_each_kind_of_failure_has_its_status(run, monkeypatch, error, status, words):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(se.LQR, "solve", fail)
    assert words in run("demo", "hopper", status=status).err


@pytest.mark.parametrize("source", ["raise ValueError('numpy.dtype size changed')", "raise OSError('no libmetis')", ""])
def test_an_unusable_extra_is_a_message(run, monkeypatch, tmp_path, source):
    Path("A.txt").write_text("1 0\n1 1")
    for module in ("pymetis", "openpyxl"):
        Path(f"{module}.py").write_text(source)
        monkeypatch.setitem(sys.modules, module, None)  # so that the stand-in is forgotten afterwards
        del sys.modules[module]
    monkeypatch.syspath_prepend(tmp_path)
    with zipfile.ZipFile("A.xlsx", "w"):
        pass
    assert "metis" not in json.loads(run("analyze", "A.txt", "--json").out)["orderings"]
    assert "sparseeclqr[metis]" in run("analyze", "A.txt", "--ordering", "metis", status=2).err
    assert "openpyxl" in run("analyze", "A.xlsx", status=2).err
