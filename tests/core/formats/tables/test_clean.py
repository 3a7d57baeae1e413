import gzip
import warnings

import numpy as np
import pytest

from barymesh.errors import InputError
from barymesh.formats.tables import clean, delimited, wide
from barymesh.formats.tables.padded import to_floats
from barymesh.formats.tables.reading import read_keyed_samples

ROWS = [f"{'ab'[k % 2]}é,{k}.25,{k % 7 + 1}" for k in range(130)]


def text(row=None, foot=""):
    """A table whose row 120, beyond those that tell the layout, may be replaced."""
    rows = [*ROWS[:120], ROWS[120] if row is None else row, *ROWS[121:]]
    return "site,x,w\n" + "\n".join(rows) + "\n" + foot


FAST = {
    "clean": text(),
    "windows": "\ufeff" + text().replace("\n", "\r\n"),
    "title": "My table\n\n" + text(),
    "quoted": text('"a, b","1e3",2'),
    "spaces": text(" a , 4 ,2"),
    "not as JSON writes them": text("a,+.5,007"),
    "far longer number": text("a,1234567890123456.75,1"),
    "unlabelled total": text(foot=f"z,{sum(k + 0.25 for k in range(130))},1\n"),
}
GENERAL = {
    "gap": text("a,,1"),
    "nan": text("a,nan,1"),
    "infinite": text("a,1e999,1"),
    "word": text("a,oops,1"),
    "underscore": text("a,1_0,1"),
    "money": text("a,($5),1"),
    "thousands": text('a,"1,234.5",1'),
    "negative weight": text("a,1,-1"),
    "overlong cell": text(f"{'a' * 140_000},1,1"),
    "mark of a joined file": text().replace("\naé,50.", "\n\ufeffaé,50."),
    "null": text("a,null,1"),
    "long row": text("a,1,1,1"),
    "short row": text("a,1"),
    "empty row": text(""),
    "comment": text("# a,1,1"),
    "open quote": text('"a,1,1'),
    "stray quote": text('"a"b,1,1'),
    "two lines": text('"a\nb",1,1'),
    "carriage return": text("a,1,1\rb,2,2"),
    "total": text(foot="Total,5,5\n"),
    "note": text(foot="\nSource: us\n"),
    "thousands between semicolons": text("a,1.000,1").replace(".25", "").replace(",", ";"),
}
READS = {
    "every column": {"by": []},
    "named": {"by": [], "columns": ["X"], "weight_column": "w"},
    "keyed": {"by": ["site"], "columns": ["x"], "weight_column": "w"},
}


def outcome(read, path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            keys, names, samples, _ = read_keyed_samples(path, **read)
            found = [names, *(np.asarray(part).tolist() for part in (*samples, *keys))]
        except InputError as error:
            found = str(error)
    return found, [str(warning.message) for warning in caught]


def took_the_fast_way(path, reads, monkeypatch):
    """For each read, which must give what the general reader gives."""
    taken = []

    def watched(*arguments, **keys):
        taken.append(clean.read_clean(*arguments, **keys))
        return taken[-1]

    monkeypatch.setattr(delimited, "read_clean", watched)
    fast = [outcome(read, path) for read in reads]
    monkeypatch.setattr(delimited, "read_clean", lambda *_, **__: None)
    assert fast == [outcome(read, path) for read in reads]
    return [table is not None for table in taken]


@pytest.mark.parametrize("form", [*FAST, *GENERAL])
def test_the_fast_reader_agrees_with_the_general_one(form, tmp_path, monkeypatch):
    path = tmp_path / "a.csv"
    data = (FAST | GENERAL)[form].encode()
    path.write_bytes(gzip.compress(data) if form == "title" else data)
    assert took_the_fast_way(path, READS.values(), monkeypatch)[1:] == [form in FAST] * 2


@pytest.mark.parametrize(
    ("usual", "last", "is_fast"),
    [
        ("{}.5", "7", True),
        ("{}.5,3", "7,8", True),
        ("{}.5", "7,5", False),
        ("{}.5", '""', False),
        ("a,{}.5", "b,7", False),
    ],
)
def test_a_table_without_a_header(usual, last, is_fast, tmp_path, monkeypatch):
    path = tmp_path / "a.csv"
    path.write_text("\n".join([*map(usual.format, range(130)), last]))
    reads = [{"by": [], "default_columns": ["x"]}, {"by": [], "columns": ["column2"]}]
    assert took_the_fast_way(path, reads, monkeypatch) == [is_fast] * 2


def wide_text(cell="7", label="b", foot=""):
    """A table of 1,200 columns, one of whose last rows may be changed."""
    rows = [["ab"[k % 2], *(f"{k}.{j}" for j in range(1200))] for k in range(90)]
    rows[88][0] = label
    rows[88][600] = cell
    header = ["site", *(f"g{j}" for j in range(1200))]
    return "".join(",".join(row) + "\n" for row in (header, *rows)) + foot


WIDE = {
    "clean": ({}, True),
    "gaps": ({"cell": "NA", "label": '"b"', "foot": "\n"}, True),
    "empty cell": ({"cell": ""}, True),
    "word": ({"cell": "oops"}, False),
    "infinite": ({"cell": "inf"}, False),
    "long row": ({"cell": "1,2"}, False),
    "quoted separator": ({"label": '"a,b"'}, False),
    "total": ({"label": "Total", "foot": ""}, False),
    "comment": ({"label": "# b"}, False),
    "note": ({"foot": "\nSource: us\n"}, False),
}


@pytest.mark.parametrize("form", WIDE)
def test_the_wide_reader_agrees_with_the_general_one(form, tmp_path, monkeypatch):
    changes, is_fast = WIDE[form]
    path = tmp_path / "a.csv"
    path.write_text(wide_text(**changes))
    read = {"by": ["site"], "keep_gaps": True}
    read_wide = wide.read_wide
    tables = []

    def watched(*arguments):
        tables.append(read_wide(*arguments))
        return tables[-1]

    monkeypatch.setattr(wide, "read_wide", watched)
    fast = outcome(read, path)
    monkeypatch.setattr(wide, "read_wide", lambda *_: None)
    # As text, NaN equals NaN.
    assert repr(fast) == repr(outcome(read, path))
    assert any(tables) == is_fast


def test_numbers_are_rounded_as_python_rounds_them():
    rng = np.random.default_rng(0)
    values = rng.integers(1, 0x7FF << 52, 5000).view(np.float64)
    cells = [f"{value:.{k % 25}e}" for k, value in enumerate(values)]
    # Whole numbers halfway between two floats, and just beside that.
    cells += [str(2**k + 2 ** (k - 53) + off) for k in range(53, 100) for off in (-1, 0, 1)]
    cells += [f"-{cell}" for cell in cells]
    assert to_floats(np.array(cells, dtype="S40")).tolist() == list(map(float, cells))


def test_a_column_that_turns_numeric_below_the_first_rows(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("x,y\n" + "1,\n" * 110 + "2,3\n" * 20)
    assert outcome(READS["every column"], path)[0][:2] == [("x", "y"), [[2, 3]] * 20]
