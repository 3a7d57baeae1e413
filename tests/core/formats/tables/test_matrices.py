import numpy as np
import pytest

from barymesh.errors import BarymeshWarning, InputError
from barymesh.formats.tables.matrices import read_array


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "h.csv").write_text(text, encoding="utf-8")
        return read_array(tmp_path / "h.csv", **options).tolist()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "0.5\n0\n12\n",
        "mass\n0.5\n0\n12",
        "Counts by bin\n\nmass\n0,5\n0\n12\n\n",
        "0,5\n0\n12\n",
        "Report\nMade on 5 May\nmass\n0.5\n0\n12\n",
        "bin,mass\n[m],-\nlow,0.5\nmid,0\nhigh,12\n",
        "0.5,0,12\n",
        "0,5;0;12;\n",
        "0.5 0 12\n",
        "a,b,c\n0.5,0,12\n",
        "bin,mass\nlow,0.5\nmid,0\nhigh,12\n",
        ",0\n0,0.5\n1,0\n2,12\n",
    ],
)
def test_a_vector(read, text):
    assert read(text) == [0.5, 0, 12]


@pytest.mark.parametrize(
    "text",
    [
        "0,1.5\n2,0\n",
        "# costs\n0.0e+00 1.5e+00\n2.0e+00 0.0e+00\n",
        "0,0 1,5\n2,0 0,0\n",
        "a,b\n0,1.5\n2,0\n",
        ",a,b\na,0,1.5\nb,2,0\n",
        "from;a;b\na;0;1,5\nb;2;0\n",
        "a\tb\na\t0\t1.5\nb\t2\t0\n",
        ",0,1\n0,0,1.5\n1,2,0\n",
    ],
)
def test_a_matrix(read, text):
    assert read(text) == [[0, 1.5], [2, 0]]


def test_doubtful_layouts_are_not_guessed_in_silence(read):
    with pytest.warns(BarymeshWarning, match="taken as labels"):
        assert read("from,10,20\n10,0,1.5\n20,2,0\n") == [[0, 1.5], [2, 0]]
    with pytest.warns(BarymeshWarning, match="line 1 .* may be data"):
        assert read("about 0.5\n1\n2\n") == [1, 2]
    with pytest.raises(InputError, match="one number or two"):
        read("1,2\n3\n4,5\n6,7\n")
    assert read("1,2\n3\n4,5\n6,7\n", decimal=",") == [1.2, 3, 4.5, 6.7]


def test_one_column_of_several(read):
    assert read("bin,Mass\n1,5\n,6\n", column="mass") == [5, 6]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("mass\n1\nNA\n3\n", 3),
        ("NaN\n1\n3\n", 1),
        ('mass\n1\n""\n3\n', 3),
        ("bin,mass\na,\nb,2\n", 2),
        ("1,,3\n", 1),
        ("1,2,NA\n", 1),
        ("NA,2,3\n", 1),
        ("1.5,2\n3\n4.5,5\n6.5,7\n", 2),
        (",1.5,4\n1.5,0,2\n4,2,0\n", 1),
        ("NaN,1,2\n1,0,1\n2,1,0\n", 1),
    ],
)
def test_a_gap_is_never_skipped(read, text, line):
    with pytest.raises(InputError, match=f"^h.csv, line {line}, .*missing.*0 for no mass"):
        read(text)


def test_an_empty_line_in_a_lone_column_is_pointed_out(read):
    with pytest.warns(BarymeshWarning, match="line 3 is empty"):
        assert read("1\n2\n\n3\n") == [1, 2, 3]


@pytest.mark.parametrize("dtype", [bool, "u1", ">i4", "f2", "f8"])
def test_npy_keeps_its_shape(tmp_path, dtype):
    np.save(tmp_path / "h.npy", np.array([[[1, 0]]], dtype=dtype))
    values = read_array(tmp_path / "h.npy")
    assert (values.tolist(), values.dtype) == ([[[1, 0]]], np.float64)


@pytest.mark.parametrize(
    ("array", "message"),
    [([1, None], "objects"), ([1j], "complex"), ([], "empty"), ([1, np.nan], r"nan at index \[1")],
)
def test_unusable_npy(tmp_path, array, message):
    np.save(tmp_path / "h.npy", np.array(array))
    with pytest.raises(InputError, match=message):
        read_array(tmp_path / "h.npy")
