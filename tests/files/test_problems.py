import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import sparseeclqr as se
from sparseeclqr.io import load_problem

SAMPLES = Path(__file__).parents[1] / "samples"
SMALL = "horizon = 3\nA = 1\nB = 1\nQ = 1\nR = 1\n"


@pytest.mark.parametrize("name", ["problem_v1.toml", "problem_v1.json"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_version_1_file_opens_whole(tmp_path, name, encoding):
    arrays = {"Qf": [[2, 1], [1, 2]], "N": [0.1, 0], "c": [0, -0.1], "x0": [1, 0], "x_ref": [0.5, 0], "u_ref": 0.1}
    problem = se.LQR([[1, 0.5], [0, 1]], [0, 1], [1, 2], [1, 1, 2, 2, 3, 3], 6, **arrays)
    problem.constrain({se.x(range(3, 7, 3)): [1, 0], se.x(range(0, 4, 3)): [-1, 0]}, [0.2, 0.3])
    problem.constrain({se.u(t): 1 for t in range(6)} | {se.x(6): [0, 1]}, 9, priority=1)
    problem.penalize({se.u(range(1, 6)): 1, se.u(range(5)): -1}, weight=3)
    problem.bound({se.u(range(6)): 1}, upper=0.7)
    text = (SAMPLES / name).read_text().replace("-0.1", "\u22120.1")
    (tmp_path / name.upper()).write_text(text, encoding, newline="\r\n")
    found, expected = load_problem(tmp_path / name.upper()).solve(), problem.solve()
    assert np.array_equal(found.u, expected.u) and found.cost == expected.cost
    assert found.active("motor").any() and found.given_up == expected.given_up


@pytest.mark.parametrize("version", ["", "format = 1", "format = 2"])
@pytest.mark.parametrize("word", ["Steady", "STEADY", " steady ", "\tSteady"])
def test_steady_in_any_case_unless_it_names_a_file(tmp_path, version, word):
    (path := tmp_path / "p.toml").write_text(f'{SMALL}x0 = 1\nQf = "{word}"\n{version}')
    assert load_problem(path).solve().cost == pytest.approx((1 + 5**0.5) / 2)
    if word.isalpha():
        (tmp_path / word).write_text("0")
        assert load_problem(path).solve().cost == pytest.approx(1.6)


@pytest.mark.parametrize("nothing", [[], None])
def test_an_optional_key_without_a_value_is_left_out(tmp_path, nothing):
    def cost(fill):
        sections = {
            "constraint": {"terms": {"x[3]": 1}} | fill("rhs name priority"),
            "penalty": {"terms": {"x[1]": 1}} | fill("rhs weight name"),
            "bound": [{"terms": {"u[:]": 1}, "lower": -0.5} | fill("upper name weight price priority")],
        }
        arrays = {"horizon": 3, "A": 1, "B": 1, "Q": 1, "R": 1, "x0": 1}
        optional = fill("format Qf N c x_ref u_ref u_prev linear_cost")
        (tmp_path / "p.json").write_text(json.dumps(arrays | sections | optional))
        return load_problem(tmp_path / "p.json").solve().cost

    assert (
        cost(lambda keys: dict.fromkeys(keys.split(), nothing))
        == cost(lambda keys: {})
        == pytest.approx(1.875 + 1 / 24)
    )


def cart_from_files(folder, files):
    arrays = {"A": "[[1, 1], [0, 1]]", "B": "[[0], [1]]", "Q": 1, "R": 1, "x0": "[1, 0]", "u_ref": 0, "rhs": 0}
    for key, text in files.items():
        (folder / f"{key}.csv").write_text(text)
        arrays[key] = f'"{key}.csv"'
    rhs = arrays.pop("rhs")
    lines = ["horizon = 4", *(f"{key} = {value}" for key, value in arrays.items())]
    (folder / "p.toml").write_text("\n".join([*lines, "[[penalty]]", 'terms = {"x[2:5:2]" = 1}', f"rhs = {rhs}"]))
    return load_problem(folder / "p.toml")


@pytest.mark.parametrize(
    ("files", "meant"),
    [
        ({"rhs": "pos,vel\n1,5\n2,5"}, {"rhs": [[1, 5], [2, 5]]}),
        ({"rhs": "1,0\n2,0"}, {"rhs": [[1, 0], [2, 0]]}),
        ({"x0": "1,5\n2,5"}, {"x0": [1.5, 2.5]}),
        ({"x0": "1,5"}, {"x0": [1, 5]}),
        ({"R": "0,5"}, {"R": 0.5}),
        ({"Q": "2,1\n1,2"}, {"Q": [[2, 1], [1, 2]]}),
        ({"Q": "1,0\n0,1e3"}, {"Q": [1, 1000]}),
        ({"Q": "Weights\n1,0\n0,2"}, {"Q": [1, 2]}),
        ({"Q": "Weights\n1,5\n2,5"}, {"Q": [1.5, 2.5]}),
        ({"Q": "2,1\n1,12345"}, {"Q": [[2, 1], [1, 12345]]}),
        ({"A": "Plant\n1,1\n0,1"}, {}),
        ({"A": "1,2;3,4", "x0": "1,2;3,4"}, {"A": [[1, 2], [3, 4]], "x0": [1.2, 3.4]}),
        ({"A": "0,1\n-9.5,0", "B": "0\n0.1"}, {"A": [[0, 1], [-9.5, 0]], "B": [0, 0.1]}),
        ({"A": "0,1\n1.0,2\n3.0,4", "x0": "0\n1.5\n2.5"}, {"A": [[1, 2], [3, 4]], "x0": [1.5, 2.5]}),
        ({"B": "0\n0,1"}, {"B": [0, 0.1]}),
        ({"B": "0,125\n0,5", "R": "0,5", "x0": "1,5\n2,5"}, {"B": [0.125, 0.5], "R": 0.5, "x0": [1.5, 2.5]}),
        ({"A": "1,2\n3,4", "x0": "1,5\n2,5"}, {"A": [[1, 2], [3, 4]], "x0": [1.5, 2.5]}),
        ({"B": "1,2\n3,4", "u_ref": "1,2\n3,4\n5,6\n7,8", "A": "1,1\n0,1"}, {"B": [[1, 2], [3, 4]]}),
    ],
)
def test_the_shapes_of_the_problem_settle_what_a_comma_means(tmp_path, files, meant):
    arrays = {"A": [[1, 1], [0, 1]], "B": [0, 1], "Q": 1, "R": 1, "x0": [1, 0], "rhs": 0} | meant
    rhs, u_ref = arrays.pop("rhs"), np.arange(1, 9).reshape(4, 2) if "u_ref" in files else None
    problem = se.LQR(horizon=4, u_ref=u_ref, **arrays)
    problem.penalize({se.x(range(2, 5, 2)): 1}, rhs)
    assert cart_from_files(tmp_path, files).solve().cost == pytest.approx(problem.solve().cost, rel=1e-13)


@pytest.mark.parametrize("files", [{"B": "0,125\n0,5"}, {"Q": "0,5"}, {"Q": "2,1;1,2"}, {"rhs": "1,5\n2,5"}])
def test_a_comma_that_fits_both_ways_is_refused(tmp_path, files):
    with pytest.raises(ValueError, match=r"\.csv, line 1: .* is ambiguous"):
        cart_from_files(tmp_path, files)


def test_arrays_from_files_beside_it_and_sizes_that_vary(tmp_path):
    (tmp_path / "first.csv").write_text("1\n2\n")
    scipy.io.savemat(tmp_path / "model.mat", {"A": [[1, 1]], "B": np.zeros((1, 0)), "Qf": 1, "x0": 1})
    (tmp_path / "p.toml").write_text(
        'horizon = 2\nA = ["first.csv", "model.mat:A"]\nB = [[[1], [0]], "model.mat:B"]\nQ = 0\nR = 1\n'
        'Qf = "model.mat:Qf"\nx0 = "model.mat:x0"'
    )
    assert load_problem(tmp_path / "p.toml").solve().cost == pytest.approx(4.5)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SMALL + "x_reff = 1", "unknown key 'x_reff'. Did you mean 'x_ref'"),
        (SMALL + "qf = 1", "Did you mean 'Qf'"),
        *((SMALL + f"{key} = 1", "discrete time.*c2d") for key in ("dt", "Ts", "sample_time", "continuous", "Ac")),
        (SMALL + '[[bound]]\nterms = {"u[0]" = 1}\ndt = 1', "discrete time.*c2d"),
        (SMALL + "t_final = 1", "'horizon' is the number of steps"),
        (SMALL + "T = 1", "Did you mean 'horizon'"),
        (SMALL + "C = 1", "no outputs"),
        (SMALL + "[[constraints]]", "Did you mean 'constraint'"),
        (SMALL + '[[bound]]\nterms = {"u[0]" = 1}\nuper = 1', "bound 0: unknown key 'uper'. Did you mean 'upper'"),
        (SMALL + '[[bound]]\nterms = {"u[0]" = 1}\nx0 = 1', "above the first"),
        (SMALL + '[[constraint]]\nname = "end"\nterms = {"x[4]" = 1}', r"constraint 'end': .* out of range"),
        (SMALL + '[[constraint]]\nterms = {"x[0:9]" = 1}', "out of range"),
        (SMALL + '[[constraint]]\nterms = {"x[1+1]" = 1}', "is not a key"),
        (SMALL + '[[constraint]]\nterms = {"sum(u[:])" = 1, "u[1]" = 1}', "twice"),
        (SMALL + 'x0 = "absent.csv"', "x0 names the file .*absent.csv"),
        (SMALL + "x0 = true", "x0 must hold numbers"),
        (SMALL + "format = 3", "reads formats up to 2"),
        (SMALL.replace("3", "10000000000"), "past the limit"),
        (SMALL.replace("R = 1", ""), "R must be given"),
        (SMALL + "x0 = ", "not valid TOML"),
        ('{"horizon": 3, "horizon": 4}', "given twice"),
    ],
)
def test_faults_are_named(tmp_path, text, words):
    (tmp_path / "p.toml").write_text(text)
    with pytest.raises(ValueError, match=r"p\.toml.*" + words):
        load_problem(tmp_path / "p.toml")
