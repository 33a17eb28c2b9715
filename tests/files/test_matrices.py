import bz2
import gzip
import io

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from references import dense, read_by_scipy

from sparseeclqr.io import read_matrix, read_vector

MATRIX = np.array([[1.5, -2, 0], [1234.5, 5e-3, 6]])
CLEAN = "1.5,-2,0\n1234.5,5e-3,6\n"
MARKET = (
    "%%MatrixMarket matrix coordinate real general\n% a comment\n2 3 5\n1 1 1.5\n1 2 -2\n2 1 1234.5\n2 2 5e-3\n2 3 6\n"
)


@pytest.mark.parametrize("text", [CLEAN, MARKET])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1251"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(saved, text, encoding, end):
    content = (text + "% 20 \xb0C\n").replace("\n", end).encode(encoding)
    for file in (content, gzip.compress(content), bz2.compress(content)):
        assert np.array_equal(dense(read_matrix(saved(file, "M.TXT"))), MATRIX)


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.replace(",", delimiter) for delimiter in (";", "\t", " ", "   ", ", ", " ; ", "|")),
        *(CLEAN.replace(",", delimiter).replace(".", ",") for delimiter in (";", "\t", " ")),
        CLEAN.replace("-", "\u2212"),
        CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", ";\n").replace(",", " "),
        CLEAN.replace("\n", "\n\n").replace("e", "D") + ",,\n,,\n",
        *(CLEAN.replace(",", " ").replace("\n", f"{mark} sensor 1, left; 5 %\n") for mark in (" %", "; %", "#", " //")),
        CLEAN.replace("\n", "\n\t\n"),
        ",0,1,2,\n7,1.5,-2,0,\n3,1234.5,5e-3,6,",
        "1.5,-2,0 # left wheel\n1234.5,5e-3,6",
        "1.5\t-2\t0\t% first\n1234.5\t5e-3\t6",
        "1.5,-2,0;1234.5,5e-3,6",
        "1.5 -2 0; 1234.5 5e-3 6;",
        "Run 3 of 2024,,\n\nx1,x2,x3\n" + CLEAN,
        "2024 results for plant 7\n" + CLEAN.replace(",", " "),
        "p,v,k\nm,m/s,-\n" + CLEAN,
        ",a,b,c\n0,1.5,-2,0\n1,1234.5,5e-3,6",
        '"","V1","V2","V3"\n"1",1.5,-2,0\n"2",1234.5,0.005,6',
        '"V1" "V2" "V3"\n"1" 1.5 -2 0\n"2" 1234.5 0.005 6',
        "#### Plant ####\n#1,2,3\n#N 5\n#TODO\n" + CLEAN,
        "\u03b81,\u03b82,\u03b83\n" + CLEAN,
        "sep=;\n# note\n" + CLEAN.replace(",", ";"),
        '"1,5","-2","0"\n"1234,5","0,005","6"',
        '1.5,-2,0\n"1,234.5",0.005,+6',
        "1,5;-2;0\n1.234,5;0,005;6",
        "1,5;-2;0\n1\u00a0234,5;0,005;6",
    ],
)
def test_text_as_people_save_it(saved, text):
    assert np.array_equal(read_matrix(saved(text)), MATRIX)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2\n3,\n5,6", "line 2: cell 2 is empty"),
        ("1\t\t2\n3\t4\t5", "line 1: cell 2 is empty"),
        ("1,2\n,\n5,6", "line 2: every cell of this row is empty"),
        ('1\n2\n""\n', "line 3: every cell"),
        (",2\n3,4\n5,6", "line 1: cell 1 is empty"),
        ("y\n1,234567\n2,5", "line 2: '1,234567' is ambiguous"),
        ("1,2;3,4", "line 1: '1,2;3,4' is ambiguous"),
        ("1 0 the first sensor\n3 4", "line 1: 'the' is not a number"),
        ("1 ! the first sensor\n3", "line 1"),
        ("1\n5 %\n2", "line 2"),
        ("1;5 %\n2;6 %\n3;4", "line 1"),
        ("1 2\n3 4 #N/A", "line 2"),
        ("1,2\n3,4_0", "line 2: cell 2"),
        ("1,2\n3\n5,6", "line 2: this row has 1 cells"),
        ("1,2\n3,4\ntotal,6", "line 3: cell 1, 'total', is not a number"),
        ("1,n/a\n3,4", "line 1: 'n/a' is not a number"),
        ("#N/A,#N/A\n3,4", "line 1: '#N/A'"),
        *((f"1;2\n{error};3\n4;5", "line 2: cell 1") for error in ("#NV", "#ZAHL!", "#SPILL!", "#####", "#\xa1REF!")),
        ("1\n#WERT!\n2", "line 2"),
        ("-,-\n3,4", "line 1"),
        ("Err:502,Err:502\n1,2", "line 1"),
        ("\u20131,5;\u20132\n3;4".encode("mac_roman"), "line 1"),
        ("\u22121.5,\u22122\n3,4".encode("shift_jis"), "line 1"),
        ("   1.0e+03 *\n\n 1.0 2.0 1\n 3.0 4.0 1", "line 1: this is the scale factor"),
        ("# name: A\n# type: sparse matrix\n1 1 5\n2 2 7", "line 2: in Octave's text format"),
        ("# name: A\n# type: matrix\n1 2\n# name: B\n# type: matrix\n3 4", "line 4: in Octave's text format"),
        ("1 234\t2 500\n3 000\t4 000", "line 1: cell 1, '1 234'"),
        ("0,1\n1.5,1e-05", "line 1: this may be data or column numbers"),
        ("0,125\n0,5", "line 1: '0,125' is ambiguous"),
        ("1.2.3\n4\n5", "line 1"),
        ("12x\n4\n5", "line 1"),
        ("about 1.5\n4\n5", "line 1"),
        ("about 1\n4\n5", "line 1"),
        ("a,b,c\n1,2,\n3,4,", "line 2: the column 'c' of the header is empty"),
        ("1,nan\n3,4", "line 1: cell 2, 'nan'"),
        ("1,inf\n3,4", "line 1: .* infinite"),
        ("1,234\t5\n6\t7", "line 1: '1,234' is ambiguous"),
        ("1,5;2.5\n3;4", "line 1: .* decimal mark"),
        ("0,1\n0.5,0.25", "line 1: this may be data or column numbers"),
        ("a,1\nb,2", "no row holds numbers alone"),
        ("\n\n", "holds no numbers"),
        (b"PK\x03\x04\x00\x14\x00\xff\x01\x02\x03\x04\x05", "not a text file"),
        (MARKET.replace("2 3 5", "2 3 4"), "line 3: the file declares 4 entries, but has 5"),
        (MARKET.replace("2 3 6", "3 3 6"), "line 8: .* no place in 2 x 3"),
        (MARKET.replace("-2", "-2x"), "line 5: .* is not 3 numbers"),
        (MARKET.replace("2 3 5", "2 99999999999 5"), "line 3 declares a size .* past the limit"),
        (MARKET.replace("general", "symmetric").replace("2 3 5", "3 3 5"), "line 5: .* above the diagonal"),
        (gzip.compress(MARKET.encode(), mtime=0)[:-9], "damaged gzip"),
    ],
)
def test_what_cannot_be_trusted_is_refused_with_its_line(saved, text, words):
    with pytest.raises(ValueError, match=r"m\.csv.*" + words):
        read_matrix(saved(text))


def test_one_comma_on_each_line(saved):
    assert read_matrix(saved("1,0\n0,1")).tolist() == [[1, 0], [0, 1]]
    assert read_matrix(saved("0\n0,01")).tolist() == [[0], [0.01]]
    assert read_vector(saved("1,5\n2,5")).tolist() == [1.5, 2.5]
    assert read_vector(saved("1,5")).tolist() == [1, 5]
    assert read_vector(saved("1,2;3,4")).tolist() == [1.2, 3.4]
    assert read_matrix(saved("0\n0,1")).tolist() == [[0], [0.1]]
    assert read_matrix(saved("0,1\n0,0")).tolist() == [[0, 1], [0, 0]]
    with pytest.raises(ValueError, match="one row or one column"):
        read_vector(saved("t,y\n1,10\n2,20"))


def test_spellings_of_infinity(saved):
    weights = read_vector(saved("inf\nInf\n+INFINITY\n\u221e\n1.#INF\n.inf\n2,5"), infinite=True)
    assert weights.tolist() == [np.inf] * 6 + [2.5]


def test_binary_formats(tmp_path):
    sparse = scipy.sparse.csc_array(MATRIX)
    np.save(tmp_path / "a.npy", MATRIX)
    np.savez(tmp_path / "one.npz", MATRIX)
    np.savez_compressed(tmp_path / "two.npz", A=MATRIX, b=[1])
    scipy.sparse.save_npz(tmp_path / "sparse.npz", sparse)
    scipy.io.savemat(tmp_path / "M.MAT", {"A": MATRIX, "S": sparse, "note": "text", "z": 1j})
    for name in ("a.npy", "one.npz", "two.npz:A", "sparse.npz", "M.MAT:A", "M.MAT:S"):
        assert np.array_equal(dense(read_matrix(tmp_path / name)), MATRIX)
    for name, words in [
        ("two.npz", "'A' and 'b'"),
        ("M.MAT:B", "no 'B'"),
        ("M.MAT:note", "char"),
        ("M.MAT:z", "complex"),
    ]:
        with pytest.raises(ValueError, match=words):
            read_matrix(tmp_path / name)


def test_pickles_huge_sizes_and_damage_in_binary_files(saved):
    pickled, huge = io.BytesIO(), io.BytesIO()
    np.save(pickled, np.array([{}]))
    np.lib.format.write_array_header_1_0(huge, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)})
    for content, words in [(pickled.getvalue(), "Python objects"), (huge.getvalue(), "past the limit")]:
        with pytest.raises(ValueError, match=words):
            read_matrix(saved(content, "m.npy"))
    for content, name in [(CLEAN, "m.npy"), (CLEAN, "m.npz"), ("MATLAB 5.0", "m.mat"), (b"\0\1\2", "m.mat")]:
        with pytest.raises(ValueError, match="cannot be read"):
            read_matrix(saved(content, name))


def test_a_mat_file_that_is_text(saved):
    path = saved("# name: A\n# type: matrix\n# rows: 2\n# columns: 3\n" + CLEAN.replace(",", " "), "m.mat")
    assert np.array_equal(read_matrix(path), MATRIX)
    with pytest.raises(ValueError, match="it is text"):
        read_matrix(f"{path}:A")


def octave(body, rows, columns, kind="matrix"):
    return f"# Created by Octave 8.4.0\n# name: M\n# type: {kind}\n# rows: {rows}\n# columns: {columns}\n{body}\n\n\n"


@pytest.mark.parametrize("matrix", [[[0, 1], [-0.5, 1.5]], [[0], [0.5], [1.5]], [[0, 1, 2], [4, 5, 6]]])
@pytest.mark.parametrize("name", ["m.mat", "m.txt"])
@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_octaves_declared_rows_show_that_the_first_is_data(saved, matrix, name, packed):
    text = octave("\n".join("".join(f" {value}" for value in row) for row in matrix), *np.shape(matrix))
    assert read_matrix(saved(packed(text.encode()), name)).tolist() == matrix


@pytest.mark.parametrize("name", ["m.mat", "m.bin"])
@pytest.mark.parametrize("packed", [bytes, gzip.compress])
def test_octaves_other_forms_are_refused_with_the_remedy(saved, name, packed):
    for content, words in [
        (b"Octave-1-L\0\1\0\0\0M\0\0\0\0", "Octave's binary format.*-v7"),
        (b"\x89HDF\r\n\x1a\n" + bytes(200), "HDF5.*-v7"),
        (octave("2\n3", 2, 2, "float diagonal matrix").encode(), "-v7"),
        (b"# name: M\n# type: string\n# elements: 1\n# length: 2\n12\n", "-v7"),
        (octave(" 1 2", 2, 2).encode(), "line 4: the file declares 2 rows, but has 1"),
    ]:
        with pytest.raises(ValueError, match=words):
            read_matrix(saved(packed(content), name))
    scipy.io.savemat(file := io.BytesIO(), {"M": MATRIX})
    with pytest.raises(ValueError, match=r"zipped.*-v7"):
        read_matrix(saved(gzip.compress(file.getvalue()), name))


@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric"])
@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_array])
def test_what_scipy_writes(tmp_path, symmetry, form):
    lower = np.tril(np.arange(16.0).reshape(4, 4), -1)
    matrix = lower + {"general": 2, "symmetric": 1, "skew-symmetric": -1}[symmetry] * lower.T
    scipy.io.mmwrite(tmp_path / "m.mtx", form(matrix), symmetry=symmetry)
    assert np.array_equal(dense(read_matrix(tmp_path / "m.mtx")), matrix)


def test_public_matrix_market_files(data):
    refused = {"young1c.mtx": "complex", "skew_fp64.mtx": "infinite"}
    for path in [*(data / "formats").iterdir(), *(data / "lsq").iterdir()]:
        if path.name in refused:
            with pytest.raises(ValueError, match=refused[path.name]):
                read_matrix(path)
        else:
            assert np.array_equal(dense(read_matrix(path)), dense(read_by_scipy(path))), path
