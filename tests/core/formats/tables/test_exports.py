"""Tables as accountants, samplers and forecast hubs write them."""

import bz2
import gzip
import lzma

import pyarrow
import pyarrow.parquet
import pytest

from barymesh.errors import BarymeshWarning, InputError
from barymesh.formats.tables.quantiles import read_quantiles
from barymesh.formats.tables.reading import read_keyed_samples, read_samples
from barymesh.formats.text import read_text


@pytest.fixture
def save(tmp_path):
    def save(content, name="a.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def values(path, **keys):
    return read_samples(path, **keys)[0].ravel().tolist()


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        ("(3.5)", -3.5),
        ("$3.50", 3.5),
        ("-$3.50", -3.5),
        ("$-3.50", -3.5),
        ("($1,234.50)", -1234.5),
        (" $ (1,234.50) ", -1234.5),
        (" $ -   ", 0),
        ("-1.234,5\u00a0€", -1234.5),
        ("R$ 3,5", 3.5),
        ("₹12,34,567", 1234567),
        ("CHF 1'234.5", 1234.5),
    ],
)
def test_money(save, cell, value):
    assert values(save(f'profit\n"{cell}"\n4\n5\n')) == [value, 4, 5]
    assert values(save(f"shop;profit\na;4\nb;{cell}\n")) == [4, value]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x\n$1\n2\n€3\n", "line 4.* another currency than the \\$"),
        ("x\n(3.5%)\n4\n5\n", "line 2.* not a plain number"),
        ("x\n4\n(-3)\n5\n", "line 3.* not a number"),
    ],
)
def test_doubtful_amounts_are_refused(save, text, message):
    with pytest.raises(InputError, match=message):
        values(save(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n[3.5],[1]\n4,5\n", "line 2 .* skipped"),
        ("x,y\n(3.5 kg),\n4,5\n", "line 2 .* skipped"),
        ("x,y\n($000),(000)\n4,5\n", "line 2 .* skipped"),
        ("x,y\n(1),(2)\n4,5\n", "numbers the columns"),
        ("x,y\n# 3,1\n4,5\n", "1 comment with the form of a row.* line 2"),
        ("3,oops\nx,y\n4,5\n", "numbers above it are skipped"),
    ],
)
def test_no_number_is_skipped_in_silence(save, text, message):
    with pytest.warns(BarymeshWarning, match=message):
        assert values(save(text), columns=["x", "y"]) == [4, 5]


@pytest.mark.parametrize("packer", [gzip, bz2, lzma])
def test_compressed_text(save, packer):
    packed = packer.compress("Höhe;x\na;1,5\nb;2\n".encode("utf-16"))
    assert values(save(packed)) == [1.5, 2]
    with pytest.raises(InputError, match="cut short"):
        values(save(packed[:-12]))
    with pytest.raises(InputError, match="compressed"):
        read_text(save(packed), max_bytes=1000)


@pytest.mark.parametrize(
    ("settings", "marker", "kept"),
    [
        ("# save_warmup = 1\n", "# Adaptation terminated\n", [3, 4]),
        ("#   num_warmup = 3\n#   save_warmup = true\n#   thin = 2 (Default)\n", "", [3, 4]),
        ("# warmup=2\n# save_warmup=1\n", "", [3, 4]),
        ("# method = variational\n", "", [2, 3, 4]),
    ],
)
def test_stan_files_keep_only_their_draws(save, settings, marker, kept):
    path = save(f"{settings}lp__,theta\n-9,1\n-8,2\n{marker}-7,3\n-6,4\n")
    with pytest.warns(BarymeshWarning, match=f"skipped {4 - len(kept)} row"):
        assert values(path) == kept


def test_draws_from_r(save):
    assert values(save('"","mu",".chain",".iteration",".draw"\n"1",0.5,1,1,1\n')) == [0.5]


def test_groups_and_keys_are_text(save):
    path = save("g,k,x\n01,a,1\n1,a,2\nNA,b,3\n 01 ,,4\n01,a,5\n01,NA,6\n")
    assert values(path, where={"G": "01"}) == [1, 4, 5, 6]
    assert values(path, where={"g": "NA"}) == [3]
    keys, names, *_ = read_keyed_samples(path, ["k"], where={"g": "01"})
    assert (keys.distinct, keys.of_row.tolist(), names) == ([("a",), ("NA",)], [0, 1, 0, 1], ("x",))
    with pytest.raises(InputError, match=r'no row with g "2".* holds 01, 1, NA'):
        values(path, where={"g": "2"})
    assert values(save("g,k,x\n01,a,7\n"), where={"G": "01"}) == [7]


def test_stored_numbers_make_the_same_keys_as_text(tmp_path):
    stored = pyarrow.table({"h": [1.0, None, 2.5], "n": [7, 7, 8], "x": [1.0, 2, 3]})
    pyarrow.parquet.write_table(stored, tmp_path / "a.parquet")
    keys = [("1", "7"), ("NA", "7"), ("2.5", "8")]
    assert read_keyed_samples(tmp_path / "a.parquet", ["h", "n"]).keys.distinct == keys


def test_a_pooled_table_warns_each_time_that_it_is_used(save):
    path = save("g,x\na,1\nb,2\nTotal,3\n")
    for group in "aba":
        with pytest.warns(BarymeshWarning, match="skipped as totals"):
            values(path, where={"g": group})


HUB = (
    "location,output_type,output_type_id,value\n01,pmf,large_increase,0.2\n01,mean,NA,7\n"
    "01,quantile,0.9,9\n02,quantile,0.1,2\n01,quantile,0.1,5\n02,quantile,0.9,2\n"
)


def test_quantiles_are_sorted_by_key_and_other_types_counted(save):
    with pytest.warns(BarymeshWarning, match=r"2 rows of other output types \(1 pmf, 1 mean\)"):
        found = read_quantiles(save(HUB), "output_type_id", "value", ["location"])
    assert (found.keys.distinct, found.keys.of_row.tolist()) == ([("01",), ("02",)], [0, 0, 1, 1])
    assert (found.levels.tolist(), found.values.tolist()) == ([0.1, 0.9] * 2, [5, 9, 2, 2])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0.1,1\n0.1,2\n", "line 3.* repeats the level of line 2.*--by"),
        ("0.9,1\n0.1,2\n", "line 2.* less than .* line 3.*cannot cross"),
        ("0.1,1\n50,2\n", "line 3.* not a level from 0 to 1"),
    ],
)
def test_faulty_quantiles(save, rows, message):
    with pytest.raises(InputError, match=message):
        read_quantiles(save("q,v\n" + rows), "q", "v")
