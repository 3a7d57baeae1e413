import datetime
import decimal
import sys

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from barymesh.errors import BarymeshWarning, InputError
from barymesh.formats.tables.reading import read_samples, read_table


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_workbook_with_a_title_notes_and_numbers_as_text(tmp_path):
    day = datetime.date(2024, 1, 5)
    rows = [["Report"], [], [None, "Day", "X "], [None, day, 1.234], [None, day, "5"]]
    path = workbook(tmp_path / "a.XLSX", notes=[["Read me"]], data=rows)
    assert read_samples(path, columns=["x"])[0].tolist() == [[1.234], [5]]
    assert read_samples(path, decimal=",")[0].tolist() == [[1.234], [5]]
    assert read_table(path).column(0) == ["2024-01-05"] * 2


def test_several_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path / "a.xlsx", north=[["x"], [1]], south=[["x"], [2]])
    assert read_samples(path, sheet="South")[0].tolist() == [[2]]
    with pytest.raises(InputError, match="Set sheet to one of north, south"):
        read_samples(path)
    with pytest.raises(InputError, match='no sheet "east"'):
        read_samples(path, sheet="east")


def test_parquet(tmp_path):
    columns = {
        "site": ["a", "b", None],
        "when": pa.array([1, 2, 3], pa.timestamp("ns")),
        "x": [0.1, 0.2, 0.3],
        "n": [1, None, 3],
        "price": [decimal.Decimal("1.25")] * 3,
        "__index_level_0__": [4, 8, 9],
    }
    pq.write_table(pa.table(columns), tmp_path / "a.parquet")
    with pytest.warns(BarymeshWarning, match="1 of 3 rows.* row 2"):
        points, _ = read_samples(tmp_path / "a.parquet")
    assert points.tolist() == [[0.1, 1, 1.25], [0.3, 3, 1.25]]


def test_npy_plain_and_with_fields(tmp_path):
    path = tmp_path / "a.npy"
    np.save(path, np.array([3, 4], dtype=">i2"))
    assert read_samples(path)[0].tolist() == [[3], [4]]
    np.save(path, np.array([("a", 1.5, 2)], dtype=[("site", "U3"), ("x", "f4"), ("w", "i8")]))
    points, weights = read_samples(path, weight_column="w")
    assert (points.tolist(), weights.tolist()) == ([[1.5]], [2])


@pytest.mark.parametrize(("suffix", "package"), [("xlsx", "openpyxl"), ("parquet", "pyarrow")])
def test_damage_and_missing_extras(tmp_path, monkeypatch, suffix, package):
    path = tmp_path / f"a.{suffix}"
    if suffix == "xlsx":
        workbook(path, data=[["x"], [1]])
    else:
        pq.write_table(pa.table({"x": [1]}), path)
    whole = path.read_bytes()
    for length in range(0, len(whole) - 30, len(whole) // 10):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=rf"^a\.{suffix} [^\n]*$"):
            read_samples(path)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=rf"needs {package}.*pip install 'barymesh\[\w+\]'"):
        read_samples(path)
