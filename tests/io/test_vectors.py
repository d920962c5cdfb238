import sys
from io import BytesIO

import h5py
import numpy as np
import pytest
import scipy.sparse
from file_pictures import by_numpy, refusal
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from instrument_files import by_bart, by_h5py, by_matlab, by_matlab_73, by_savez

from imrestore.io.arrays.vectors import decode_array
from imrestore.io.files.limits import Limits


def parse(text, encoding="utf-8"):
    return decode_array(text.encode(encoding), "y.csv").tolist()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\n1234.25\n",
        "1.5,-2,1234.25",
        "1.5, -2, 1.23425e3,\r\n",
        "1.5\t-2\t1234.25",
        "  1.5   -2  1.23425D+03",
        "1,5;-2;1234,25",
        "1,5;-2;1.234,25",
        '"1.5","-2","1,234.25"',
        "1,5\r\n-2\r\n1234,25\r\n",
        'Stärke (µV)\n"1,5"\n-2\n"1234,25"\n',
        "# made today\nRun 7 of the bench\n\nvalue\n1.5\n\n-2\n1234.25\n,,\n",
        ",0\n0,1.5\n1,-2\n2,1234.25\n",
        "index;y;remark\n1;1,5;good\n2;-2\n3;1234,25;\n",
        "sep=;\n;1,5\n;-2\n;1234,25\n",
    ],
)
def test_a_vector_is_the_same_however_it_was_saved(text, encoding):
    assert parse(text, encoding) == [1.5, -2, 1234.25]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a,b\n1,5\n2,25", [[1, 5], [2, 25]]),
        ("sep=,\n1,5\n2,25", [[1, 5], [2, 25]]),
        ("sep=;\n1,5\n2,25", [1.5, 2.25]),
        ("value\n1,5\n2,25", [1.5, 2.25]),
        ("1,05\n2,25", [1.05, 2.25]),
        ("1,0,1\n0,1,1", [[1, 0, 1], [0, 1, 1]]),
        ("1,234;5,678", [1.234, 5.678]),
        ("1,5\t2\n3\t4,25", [[1.5, 2], [3, 4.25]]),
        ("1+2i\n3 - 4i", [1 + 2j, 3 - 4j]),
        (" (1.0e+00+2.0e+00j)\n (3.0e+00-4.0e+00j)", [1 + 2j, 3 - 4j]),
        ("Real,Imag\n1,2\n3,-4", [1 + 2j, 3 - 4j]),
    ],
)
def test_matrices_commas_and_complex_numbers(text, expected):
    assert parse(text) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5\n2,25", "line 1: '1,5' may be one number with a decimal comma, or two"),
        ("1,234\t5,678", "line 1: the comma in '1,234' may mark decimals or thousands"),
        ("1,5;2\n3.125;4", "line 2: '3.125' does not have the decimal mark"),
        ("1,2,3\n4,5", "line 2: 2 values, but line 1 has 3"),
        ("1,,3\n4,5,6", "line 1: ''"),
        ("1.5\n(2.5)", "line 2: '(2.5)'"),
        ("x,2,3\n4,5,6", "line 1: 'x'"),
        ('y\n1.5\n""\n2.5', "line 3: ''"),
        ("y\nabout 1.5\n2.5", "line 2: 'about 1.5'"),
        *[
            (f"{word}\n2.5", f"line 1: '{word}'")
            for word in ("NaN", "inf", "n/a", "#DIV/0!", "1.2x")
        ],
        ("value\n", "no numbers"),
        ("", "no numbers"),
    ],
)
def test_a_doubtful_table_names_the_line_and_the_cause(text, cause):
    assert cause in refusal(parse, text)


def passed_over(text):
    warnings = []
    values = decode_array(text.encode(), "y.csv", warn=warnings.append)
    return values.tolist(), "".join(warnings)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("ERR\n1.5\n2.5", "line 1 ('ERR')"),
        ("1.5\n# overload\n2.5", "line 2 ('# overload')"),
        ("1.5\n\n2.5", "line 2 ('')"),
        ('Run 7\r\n""\r\nvalue\r\n1.5\r\n2.5\r\n', """lines 1 ('Run 7'), 2 ('""'), 3 ('value')"""),
        ('Run 7\n""\n1.5\n2.5\n""\n', """lines 1 ('Run 7'), 2 ('""'), 5 ('""')"""),
        ('"Run 7"\n"",""\nk,y\n"",""\n1,1.5\n"",""\n2,2.5', """6 ('"",""')"""),
        ("note\n" * 30 + "ERR\n1.5\n2.5", "31 ('ERR'), and 23 more from line 1 to 23"),
    ],
)
def test_a_line_that_is_passed_over_is_named(text, named):
    values, warning = passed_over(text)
    assert values == [1.5, 2.5]
    assert named in warning


@pytest.mark.parametrize("text", ["1\n2\n3\n\n\n", "sep=;\n1\n2\n3", "\n1\n\n2\n\n3\n\n"])
def test_nothing_is_said_of_lines_that_cannot_be_a_reading(text):
    assert passed_over(text) == ([1, 2, 3], "")


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    arrays(float, st.tuples(st.integers(2, 4), st.integers(3, 4)), elements=st.floats(-1e20, 1e20)),
    st.sampled_from([(",", "."), (";", "."), (";", ","), ("\t", "."), (" ", "."), (", ", ".")]),
)
def test_any_matrix_comes_back_exactly(matrix, style):
    text = "\n".join(
        style[0].join(repr(x).replace(".", style[1]) for x in row) for row in matrix.tolist()
    )
    assert parse(text) == matrix.tolist()


@pytest.mark.parametrize("values", [np.arange(5), np.arange(5) * (1 + 2j), np.eye(3, dtype="f4")])
def test_npy_and_every_mat_version_agree(values):
    files = [
        by_numpy(values),
        by_matlab({"y": values, "n": 5, "note": "text"}, do_compression=True),
    ]
    for data in (*files, by_matlab({"y": values}, format="4")):
        found = decode_array(data, "y.mat")
        assert found.dtype.kind in "fc"
        assert np.array_equal(found, values)


@pytest.mark.parametrize("values", [np.arange(6.0).reshape(2, 3), np.ones((2, 3, 4)) * (1 + 2j)])
def test_hdf5_matlab_73_npz_and_bart_agree(values):
    variables = {"y": values, "n": np.array([[5.0]])}
    for data in (
        by_h5py(variables),
        by_matlab_73({**variables, "note": "text"}),
        by_savez(variables),
    ):
        assert np.array_equal(decode_array(data, "y"), values)
    data, header = by_bart(values)
    assert np.array_equal(decode_array(data, "y.cfl", header=header).squeeze(), values)
    assert "describes" in refusal(decode_array, data[8:], "y.cfl", header=header)


def test_a_sparse_matrix_of_matlab_73_is_filled_in():
    matrix = np.array([[0, 1.5, 0], [2, 0, 0]])
    data = by_matlab_73({"A": scipy.sparse.csc_array(matrix)})
    assert np.array_equal(decode_array(data, "a.mat"), matrix)


def test_hdf5_is_sized_first_and_leads_to_no_other_file(tmp_path):
    (tmp_path / "other").write_bytes(bytes(80))
    stream = BytesIO()
    with h5py.File(stream, "w") as file:
        file.create_dataset("scans/huge", (10**6, 10**6), "f8", chunks=(9, 9))
        file.create_dataset("outside", (10,), "f8", external=str(tmp_path / "other"))
    assert "past the limit" in refusal(decode_array, stream.getvalue(), "a.h5", "/scans/huge")
    assert "no array 'outside'" in refusal(decode_array, stream.getvalue(), "a.h5", "outside")


def test_without_h5py_the_extra_is_named(monkeypatch):
    data = by_h5py({"y": np.ones(3)})
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "imrestore[science]" in refusal(decode_array, data, "y.h5")


def test_a_mat_variable_is_chosen_by_name_and_sized_before_it_is_read():
    data = by_matlab({"y": np.ones(3), "A": scipy.sparse.eye(1000, format="csc")})
    assert "name one of y, A" in refusal(decode_array, data, "a.mat")
    assert "no array 'x'" in refusal(decode_array, data, "a.mat", "x")
    assert np.array_equal(decode_array(data, "a.mat", "A"), np.eye(1000))
    assert "array-bytes" in refusal(decode_array, data, "a.mat", "A", Limits(array_bytes=10**6))


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (by_numpy(np.array([1, np.nan])), "value 2 is NaN"),
        (by_numpy(np.array([{}])), "not plain numbers"),
        (by_numpy(np.ones(9))[:-1], "incomplete"),
        (by_matlab({"y": np.ones(99)})[:-9], "incomplete"),
        (b"MATLAB 7.3 MAT-file", "damaged"),
        (b"PK\3\4\0\0\0\0 a spreadsheet", "is not .npy, .mat or CSV"),
    ],
    ids=range(6),
)
def test_other_bad_files_name_the_cause(data, cause):
    assert cause in refusal(decode_array, data, "y")


def test_a_corrupt_mat_file_does_not_crash_the_process():
    source = by_matlab({"y": np.arange(9.0)})
    number_type, complex_flag = source.index(b"\x09\0\0\0\x48"), 145
    for place, value in ((number_type, 0), (number_type, 200), (complex_flag, 8)):
        data = source[:place] + bytes([value]) + source[place + 1 :]
        assert "damaged" in refusal(decode_array, data + source[128:], "y.mat", "y")
