import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from barymesh.errors import BarymeshWarning, InputError
from barymesh.formats.tables.reading import read_samples, read_table

ROWS = "2012/01/01,12.8\n2012/01/02,-0.5\n2012/01/03,1200\n2012/01/04,7.25\n"
CLEAN = "date,temp_max\n" + ROWS
VALUES = [[12.8], [-0.5], [1200], [7.25]]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def save(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "north.csv"
        path.write_text(text, encoding=encoding)
        return path

    return save


SAME = {
    "clean": CLEAN,
    "byte-order mark": "\ufeff" + CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "aligned": CLEAN.replace(",", "   "),
    "decimal commas": EUROPEAN,
    "decimal commas and spaces": EUROPEAN.replace(";", " "),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "one column of decimal commas": "temp_max\n12,8\n-0,5\n1200\n7,25\n",
    "thousands": CLEAN.replace("1200", '"1,200.0"'),
    "european thousands": EUROPEAN.replace("1200", "1.200"),
    "spaced thousands": EUROPEAN.replace("1200", "1\u202f200"),
    "typographic": CLEAN.replace("-0.5", "−0.5").replace("12.8", "１２．８"),
    "exponent": CLEAN.replace("1200", "1.2E+03"),
    "declared separator": "sep=;\n" + EUROPEAN,
    "title": "Weather, north site\n\n" + CLEAN,
    "padded title": "Weather,\n,\n" + CLEAN,
    "export details": "Exported:,2024-01-05\nBy,Anna\n\n" + CLEAN,
    "group names": ",Readings\n" + CLEAN,
    "units": "date,temp_max\n,(°C)\n" + ROWS,
    "comments": "# model = a\ndate,temp_max\n# Step size = 0.9\n" + ROWS + "#\n# 3 seconds\n",
    "header as a comment": "# date,temp_max\n" + ROWS,
    "code fence": "```csv\n" + CLEAN + "```\n",
    "empty rows": CLEAN.replace("\n", "\n\n  \n,\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "header in words": "Date, Temp Max \n" + ROWS,
    "row numbers": ",temp_max\n0,12.8\n1,-0.5\n2,1200\n3,7.25\n",
    "row names of R": '"temp_max"\n"1" 12.8\n"2" -0.5\n"3" 1200\n"4" 7.25\n',
}


@pytest.mark.parametrize("columns", [None, ["temp_max"]])
@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_same_samples(save, form, columns):
    points, weights = read_samples(save(SAME[form]), columns=columns)
    assert points.tolist() == VALUES
    assert weights is None


@pytest.mark.parametrize("columns", [None, ["temp_max"]])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "Total,1219.55\n", "line 6 .*totals"),
        (CLEAN + "\nSource: the weather service\n", "line 7 .*notes"),
        ("Station,41\n\n" + CLEAN, "line 3 is taken as the header"),
        ("date,temp_max\nday,degrees\n" + ROWS, "line 2 .*part of the header"),
        ("date,temp_max\na,\nb,NA\n" + ROWS + "c,#DIV/0!\nd\n", "skipped 4 of 8 rows.* line 2"),
    ],
)
def test_what_is_skipped_is_reported(save, text, message, columns):
    with pytest.warns(BarymeshWarning, match=message):
        assert read_samples(save(text), columns=columns)[0].tolist() == VALUES


@pytest.mark.parametrize("columns", [None, ["temp_max"]])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("\n \n", "is empty"),
        ("date,temp_max\n", "no rows of data"),
        ("date,temp_max\na,\nb,\n", "no complete row|no column of numbers"),
        (CLEAN.replace("12.8", "about 12.8"), 'line 2, column "temp_max": "about 12.8" is not a'),
        (CLEAN.replace("7.25", "2012_01"), "line 5.* not a number"),
        (CLEAN.replace("7.25", "10²"), "line 5.* not a number"),
        (CLEAN.replace("7.25", "7%"), "line 5.* not a plain number"),
        (CLEAN.replace("7.25", "inf"), "line 5.* not finite"),
        (CLEAN.replace("7.25", '"7,25"'), "line 5.* decimal comma, unlike"),
        (CLEAN.replace(".", ","), "line 2 has 3 fields"),
        (CLEAN.replace("-0.5", '"-0.5'), "line 3 has a quote"),
        ("date;temp_max\na;1,234\nb;5\n", "can mean 1234 or 1.234. Set decimal"),
        ("date;temp_max\na;1.234\nb;5\n", "can mean 1.234 or 1234. Set decimal"),
    ],
)
def test_faults_are_named(save, text, message, columns):
    with pytest.raises(InputError, match=f"^north.csv.*({message})"):
        read_samples(save(text), columns=columns)


def test_the_decimal_mark_comes_from_the_option_or_other_columns(save):
    path = save("x;y\n1,234;1\n5;2\n")
    assert read_samples(path, decimal=",")[0][0, 0] == 1.234
    assert read_samples(path, decimal=".")[0][0, 0] == 1234
    assert read_samples(save("x;y\n1.234;0,5\n5;2\n"))[0][0].tolist() == [1234, 0.5]
    assert read_samples(save("x\n1.234\n5.678\n"))[0].tolist() == [[1.234], [5.678]]


def test_columns_are_chosen_by_name(save):
    path = save("x,X,n,n\n1,2,3,4\n")
    assert read_samples(path, columns=["X", "x"])[0].tolist() == [[2, 1]]
    with pytest.raises(InputError, match='2 columns named "n"'):
        read_samples(path, columns=["n"])
    with pytest.raises(InputError) as caught:
        read_samples(save(CLEAN), columns=["temp"])
    assert str(caught.value) == 'north.csv has no column "temp". Its columns are date, temp_max.'


def test_a_header_of_years(save):
    path = save("site,2019,2020\na,1.5,2.5\nb,3.5,4.5\n")
    assert read_samples(path, columns=["2020"])[0].tolist() == [[2.5], [4.5]]
    with pytest.warns(BarymeshWarning, match="may be a header"):
        read_samples(path)


def test_no_header(save):
    assert read_samples(save(ROWS))[0].tolist() == VALUES
    assert read_samples(save(ROWS), columns=["column 2"])[0].tolist() == VALUES
    assert read_samples(save("1,5\n2,7\n"))[0].tolist() == [[1, 5], [2, 7]]
    assert read_samples(save("1,5\n2,7\n"), decimal=",")[0].tolist() == [[1.5], [2.7]]
    with pytest.raises(InputError, match="line 1"):
        read_samples(save(ROWS.replace("12.8", "oops")))


def test_an_unlabelled_total_is_pointed_out(save):
    with pytest.warns(BarymeshWarning, match="line 7 equals the sum"):
        assert len(read_samples(save("x\n1\n2\n3\n4\n5\n15\n"))[0]) == 6


def test_weights(save):
    points, weights = read_samples(save("w,x\n2,0.5\n0,1.5\n"), weight_column="W")
    assert (points.tolist(), weights.tolist()) == ([[0.5], [1.5]], [2, 0])
    for text, message in [("w,x\n1,1\n-1,1\n", "line 3.*negative"), ("w,x\n0,1\n", "weights of 0")]:
        with pytest.raises(InputError, match=message):
            read_samples(save(text), weight_column="w")


def test_a_table_keeps_its_cells_and_order(save):
    table = read_table(save('id;Höhe;note\n007;1,50;"a;\nb"\n008;;\n', "utf-16"))
    assert (table.header, table.delimiter) == (("id", "Höhe", "note"), ";")
    assert [table.column(i) for i in range(3)] == [["007", "008"], ["1,50", ""], ["a;\nb", ""]]
    assert table.lines.tolist() == [2, 4]
    assert table.numeric_indices() == [0, 1]
    assert_array_equal(table.floats(["höhe"]), [[1.5], [np.nan]])


def test_a_long_table_is_not_held_as_python_strings(save):
    path = save("x,y\n" + "".join(f"{i}.5,{i}\n" for i in range(20_000)))
    tracemalloc.start()
    points, _ = read_samples(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_array_equal(points[:, 0], np.arange(20_000) + 0.5)
    assert peak < 160 * 20_000


def test_heavy_libraries_load_only_when_needed():
    code = (
        "import sys, barymesh.formats.tables.matrices, barymesh.formats.images.intensities;"
        "sys.exit(bool({'PIL', 'openpyxl', 'pyarrow', 'nibabel', 'pandas'} & {*sys.modules}))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
