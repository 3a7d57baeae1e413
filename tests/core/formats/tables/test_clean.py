import gzip
import warnings

import numpy as np
import pytest

from barymesh.errors import InputError
from barymesh.formats.tables import clean, delimited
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
    "unlabelled total": text(foot=f"z,{sum(k + 0.25 for k in range(130))},1\n"),
}
CAREFUL = {
    "gap": text("a,,1"),
    "nan": text("a,nan,1"),
    "infinite": text("a,1e999,1"),
    "word": text("a,oops,1"),
    "underscore": text("a,1_0,1"),
    "money": text("a,($5),1"),
    "thousands": text('a,"1,234.5",1'),
    "negative weight": text("a,1,-1"),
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
            keys, names, samples = read_keyed_samples(path, **read)
            found = [names, *(np.asarray(part).tolist() for part in (*samples, *keys))]
        except InputError as error:
            found = str(error)
    return found, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("form", [*FAST, *CAREFUL])
def test_the_fast_reader_agrees_with_the_careful_one(form, tmp_path, monkeypatch):
    path = tmp_path / "a.csv"
    data = (FAST | CAREFUL)[form].encode()
    path.write_bytes(gzip.compress(data) if form == "title" else data)
    taken = []

    def watched(*arguments, **keys):
        taken.append(clean.read_clean(*arguments, **keys))
        return taken[-1]

    monkeypatch.setattr(delimited, "read_clean", watched)
    fast = [outcome(read, path) for read in READS.values()]
    monkeypatch.setattr(delimited, "read_clean", lambda *_, **__: None)
    assert fast == [outcome(read, path) for read in READS.values()]
    assert [table is not None for table in taken[1:]] == [form in FAST] * 2


def test_a_column_that_turns_numeric_below_the_first_rows(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("x,y\n" + "1,\n" * 110 + "2,3\n" * 20)
    assert outcome(READS["every column"], path)[0][:2] == [("x", "y"), [[2, 3]] * 20]
