"""The pieces from which exports write C."""

import numpy as np
import pytest
from c_programs import build_program

from sparseeclqr.export import _source as c

TEXTS = ["*/ oops /*", "a\\", "a??/", "???/", "two\nlines\r", "*\\\n/", "/*/**/", "*", "/", "\u202e é \0", "${x} %s"]


@pytest.mark.parametrize("build", ["gcc", "clang"])
@pytest.mark.parametrize("ctype", [c.DOUBLE, c.FLOAT])
def test_comments_stay_text_and_numbers_come_back_exactly(tmp_path, ctype, build):
    limits, rng = np.finfo(ctype.dtype), np.random.default_rng(0)
    edges = [0, -0.0, 1, 1e16, 1e-300, np.inf, -np.inf, limits.max, limits.tiny, limits.smallest_subnormal]
    values = np.append(np.array(edges, float), rng.standard_normal(200) * 10.0 ** rng.integers(-30, 30, 200))
    source = ["#include <math.h>", c.table("values", values, ctype, "the values"), "double sum(int i);"]
    source += ["double sum(int i) {", "return (double)values[i] + (0"]
    source += [f"/*{text}*/ + 1 // {text}\n + 1" for text in map(c.comment_text, TEXTS)]
    source += [f"- {2 * len(TEXTS)});", "}\n"]
    c.write_sources(tmp_path / "new" / "folder", "rig", "", "\n".join(source))
    main = """#include <stdio.h>
        double sum(int i);
        int main(void) { for (int i = 0; i < 210; ++i) { double v = sum(i); fwrite(&v, 8, 1, stdout); } }\n"""
    assert np.array_equal(build_program(tmp_path / "new" / "folder", "rig", main, build)(), values.astype(ctype.dtype))


@pytest.mark.parametrize("name", ["", "2rig", "a-b", "a b", "../rig", "rig\n", "rég", "int", "_Bool", "math", "Stdio"])
def test_names_that_c_cannot_take_are_refused(name):
    with pytest.raises(ValueError, match="name must"):
        c.checked_name(name)


def test_numbers_and_types_that_c_cannot_take_are_refused():
    with pytest.raises(ValueError, match=r"the gains in float32: 1e\+39"):
        c.table("gains", [1, 1e39], c.FLOAT, "the gains")
    with pytest.raises(ValueError, match="NaN"):
        c.table("gains", [np.nan], c.DOUBLE, "the gains")
    for dtype in ("float16", "int32", "no type", 3):
        with pytest.raises(ValueError, match="dtype"):
            c.real_type(dtype)
    assert (c.real_type(np.float32), c.index_type(255).size, c.index_type(256).size) == (c.FLOAT, 1, 2)


def test_both_files_are_written_or_neither(tmp_path):
    (tmp_path / "rig.h").write_text("old")
    (tmp_path / "rig.c").mkdir()
    with pytest.raises(OSError, match=r"rig\.c"):
        c.write_sources(tmp_path, "rig", "new", "new")
    assert (tmp_path / "rig.h").read_text() == "old" and len(list(tmp_path.iterdir())) == 2
