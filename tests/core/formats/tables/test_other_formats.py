"""The files of statistics packages, cytometers and samplers, and those that must be converted."""

import gzip
import os
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import flowio
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import scipy.io
import xarray

from barymesh.errors import InputError
from barymesh.formats.tables import netcdf
from barymesh.formats.tables.reading import read_keyed_samples, read_samples, read_table

FRAME = pd.DataFrame({"SITE": [1.0, 1, 2], "X": [0.5, np.nan, 2.5], "SEX": ["f", "", "m"]})


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.dta", pyreadstat.write_dta),
        ("stata-10", lambda frame, name: frame.to_stata(name, write_index=False, version=114)),
        ("a.sav", pyreadstat.write_sav),
        ("a.zsav", lambda frame, name: pyreadstat.write_sav(frame, name, compress=True)),
        ("a.por", pyreadstat.write_por),
        ("a.xpt", pyreadstat.write_xport),
    ],
)
def test_stata_spss_and_sas(name, write):
    write(FRAME, name)
    table = read_table(Path(name))
    assert table.names == ("SITE", "X", "SEX")
    columns = [table.column(index) for index in range(3)]
    assert columns == [["1", "1", "2"], ["0.5", "", "2.5"], ["f", "", "m"]]
    assert read_samples(Path(name), where={"site": "2"})[0].tolist() == [[2.5]]


def test_values_that_spss_declares_missing_and_its_dates():
    frame = pd.DataFrame({"x": [1, -9, 3], "day": pd.to_datetime(["2024-01-05", None, None])})
    pyreadstat.write_sav(frame, "a.sav", missing_ranges={"x": [-9]})
    table = read_table(Path("a.sav"))
    np.testing.assert_array_equal(table.floats(table.numeric_indices()), [[1], [np.nan], [3]])
    assert table.column(1) == ["2024-01-05", "", ""]


def write_fcs(name):
    with Path(name).open("wb") as stream:
        events = [10, 2, 0.1, 30, 6, 0.2]
        channels = ["FSC-A", "FITC-A", "Time"]
        flowio.create_fcs(stream, events, channels, ["", "CD3", ""], {"p2g": "2"})
    return Path(name)


def test_fcs_by_marker_or_channel_with_its_gain_and_without_its_clock():
    found = read_keyed_samples(write_fcs("a.fcs"), ())
    assert (found.names, found.samples[0].tolist()) == (("FSC-A", "CD3"), [[10, 1], [30, 3]])
    assert read_samples(Path("a.fcs"), columns=["FITC-A"])[0].tolist() == [[1], [3]]


def write_posterior(name):
    theta = np.arange(12.0).reshape(2, 3, 2)
    posterior = xarray.Dataset(
        {"mu": (("chain", "draw"), -theta[..., 0]), "theta": (("chain", "draw", "school"), theta)},
        {"chain": [0, 1], "draw": [0, 1, 2], "school": ["Choate", "Deerfield"]},
    )
    groups = {"posterior": posterior, "warmup_posterior": posterior + 100}
    xarray.DataTree.from_dict(groups).to_netcdf(name, engine="h5netcdf")
    return Path(name)


def test_a_posterior_of_arviz():
    found = read_keyed_samples(write_posterior("fit.nc"), ())
    assert found.names == ("mu", "theta[Choate]", "theta[Deerfield]")
    assert found.samples[0].tolist() == [[-k, k, k + 1] for k in range(0, 12, 2)]
    second_chain = read_samples(Path("fit.nc"), columns=["mu"], where={"chain": "1"})[0]
    assert second_chain.tolist() == [[-6], [-8], [-10]]
    assert netcdf.is_table(Path("fit.nc"))


def test_a_gridded_file_is_no_table():
    xarray.Dataset({"rain": (("lat", "lon"), np.eye(3))}).to_netcdf("a.nc", engine="scipy")
    assert not netcdf.is_table(Path("a.nc"))
    with pytest.raises(InputError, match=r"gridded.*kind image"):
        read_table(Path("a.nc"))


@pytest.mark.parametrize(
    ("name", "write", "package", "extra"),
    [
        ("a.dta", lambda name: pyreadstat.write_dta(FRAME, name), "pyreadstat", "stats"),
        ("a.fcs", write_fcs, "flowio", "fcs"),
        ("a.nc", write_posterior, "xarray", "netcdf"),
    ],
)
def test_compressed_files_cut_files_and_missing_extras(name, write, package, extra, monkeypatch):
    write(name)
    whole = Path(name).read_bytes()
    Path("a.gz").write_bytes(gzip.compress(whole))
    with pytest.raises(InputError, match=r"holds an? (Stata|FCS|NetCDF) .*Unpack it"):
        read_table(Path("a.gz"))
    Path(name).write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="cut short"):
        read_table(Path(name))
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=rf"needs {package}.*barymesh\[{extra}\]"):
        read_table(Path(name))


def test_a_compressed_surface_is_named_by_what_it_holds():
    Path("a.gz").write_bytes(gzip.compress(b'<?xml version="1.0"?>\n<!DOCTYPE GIFTI SYSTEM "x">'))
    with pytest.raises(InputError, match="is in GIFTI"):
        read_table(Path("a.gz"))


def write_sqlite():
    with closing(sqlite3.connect("FILE")) as database:
        database.executescript("create table NAME (x); insert into NAME values (0.5), (2.5);")


def shell(command):
    """Run a command in which `python` is this interpreter."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(command, shell=True, check=True, env=os.environ | {"PATH": path})


CONVERTED = {
    "MATLAB": ("sh", lambda: scipy.io.savemat("FILE", {"x": [[0.5], [2.5]]}, appendmat=False)),
    "Feather": ("sh", lambda: pd.DataFrame({"x": [0.5, 2.5]}).to_feather("FILE")),
    "SQLite": ("sqlite3", write_sqlite),
    "Zstandard": ("zstd", lambda: shell("printf 'x\\n0.5\\n2.5\\n' | zstd > FILE")),
    "R file": ("Rscript", lambda: shell("Rscript -e \"saveRDS(data.frame(x=c(.5,2.5)),'FILE')\"")),
    "R workspace": (
        "Rscript",
        lambda: shell("Rscript -e \"d <- data.frame(x=c(.5,2.5)); save(d, file='FILE')\""),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CONVERTED)
def test_each_suggested_conversion_works(name):
    program, write = CONVERTED[name]
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    write()
    with pytest.raises(InputError, match=name) as refused:
        read_table(Path("FILE"))
    shell(re.search("`(.*)`", str(refused.value))[1])
    [converted] = set(Path().iterdir()) - {Path("FILE")}
    assert read_samples(converted)[0].tolist() == [[0.5], [2.5]]
