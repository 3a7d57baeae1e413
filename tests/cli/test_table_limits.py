"""Tables that are over the limits are refused by real processes with 3 GB of address space."""

import gzip
import os
import resource
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pyarrow
import pyarrow.parquet
import pytest

from barymesh import limits
from barymesh.job.load import load_job
from tests.commandline import call, refusal

ADDRESS_SPACE = 3 * 10**9
CPU_SECONDS = 30
"""The kernel ends a process that works for longer, however busy the machine is."""


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def capped(*arguments, seconds=CPU_SECONDS):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (ADDRESS_SPACE, ADDRESS_SPACE))
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds))

    command = [sys.executable, "-m", "barymesh_cli", *arguments]
    # Each BLAS thread reserves address space, and their number depends on the machine.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return subprocess.run(command, preexec_fn=cap, env=environment, capture_output=True, text=True)


def capped_refusal(*arguments):
    ran = capped(*arguments)
    assert ran.returncode == 2, ran.stderr
    [line] = ran.stderr.splitlines()
    assert "damaged" not in line
    assert not Path("job.yaml").exists()
    return line


def write_wide(name, columns, rows):
    cells = [f"{value:.2f}" for value in np.random.default_rng(0).normal(size=columns + rows)]
    lines = [[f"g{k}" for k in range(columns)], *(cells[k : k + columns] for k in range(rows))]
    Path(name).write_text("".join(",".join(line) + "\n" for line in lines))
    return name


def test_a_small_file_that_unpacks_to_1_6_billion_rows():
    # A gzip file may be several members, which unpack one after another.
    Path("a.csv.gz").write_bytes(gzip.compress(b"x\n") + gzip.compress(b"1\n" * 10**6) * 1600)
    assert "more than 50,000,000 rows" in capped_refusal("init", "a.csv.gz")


@pytest.mark.slow
def test_a_million_keys():
    rows = "".join(f"k{k},0.5\n" for k in range(10**6))
    # A reader that reached the last line would complain of that instead.
    Path("a.csv").write_text(f"k,x\n{rows}too,many,fields\n")
    line = capped_refusal("init", "a.csv", "--by", "k")
    assert "over 200,000 keys in k" in line


def test_too_many_keys_are_read_only_if_the_job_lists_those_to_answer(monkeypatch):
    monkeypatch.setattr("barymesh.formats.tables.groups.MAX_KEYS", 150)
    Path("a.csv").write_text("k,x\n" + "".join(f"k{k},0.5\n" for k in range(151)))
    agents = "agents: [{name: a, measure: {kind: samples, path: a.csv, columns: [x]}}]"
    Path("job.yaml").write_text(f"support: {{kind: free, by: [k]}}\n{agents}")
    assert "over 150 keys" in refusal("check", "job.yaml")
    Path("job.yaml").write_text(f"support: {{kind: free, by: [k], keys: [[k1]]}}\n{agents}")
    assert call("check", "job.yaml").code == 0


def test_too_many_columns():
    assert "over 100,000 columns" in capped_refusal("init", write_wide("a.csv", 150_000, 3))


@pytest.mark.slow
def test_the_most_columns_are_accepted():
    ran = capped("init", write_wide("a.csv", 100_000, 100), seconds=120)
    assert ran.returncode == 0, ran.stderr
    support = load_job(Path("job.yaml")).support
    assert (support.dimension, support.joint) == (100_000, False)


def test_too_many_columns_to_treat_together():
    assert "joint: false" in refusal("init", write_wide("a.csv", 1025, 3), "--joint")
    assert not Path("job.yaml").exists()


@pytest.mark.parametrize(
    ("limit", "value", "complaint"),
    [
        ("MAX_TABLE_ROWS", 29, "more than 29 rows"),
        ("MAX_TABLE_COLUMNS", 2, "more than 2 columns"),
        ("MAX_TABLE_CELLS", 89, "more than 89 cells"),
    ],
)
@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.npy"])
def test_each_format_keeps_to_the_limits(name, limit, value, complaint, monkeypatch):
    write_wide("a.csv", 3, 30)
    np.save("a.npy", np.ones((30, 3)))
    pyarrow.parquet.write_table(pyarrow.table(dict.fromkeys("xyz", np.ones(30))), "a.parquet")
    monkeypatch.setattr(limits, limit, value)
    assert complaint in refusal("init", name)


def test_a_line_without_end_and_a_workbook_that_unpacks_to_too_much():
    Path("a.csv").write_bytes(b"1" * (limits.MAX_LINE_BYTES + (2 << 20)))
    assert "a line of more than 32 MiB" in refusal("init", "a.csv")
    with zipfile.ZipFile("a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write("a.csv", "xl/sharedStrings.xml")
    assert "unpacks to more than 200 times its size" in refusal("init", "a.xlsx")
