"""Data where it lives: SQLite, a real PostgreSQL, and DataFrames."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import pandas as pd
import pytest

from barymesh import InputError
from barymesh_federation import serve
from barymesh_federation.node import exports
from barymesh_federation.node.config import Sql
from tests.federation.rig import assert_same, everything_in
from tests.processes import free_address

HOSTILE = "u'; drop table labs; --"
QUERY = "select x, kind as \"group\", secret from labs where kind not like 'z%' and kind <> ':x'"
PASSWORD = "s3cret-word"


def table_of(federation, name):
    return pd.read_csv(federation.folder / name / "rows.csv")


def rows_of(federation, name):
    rows = table_of(federation, name)[["x", "group", "secret"]].to_numpy().tolist()
    return [*rows, [None, "u", 0]]


@contextmanager
def serving(federation, frames):
    """Nodes in this process, each with its DataFrames."""
    stop = threading.Event()
    with ThreadPoolExecutor(len(frames)) as pool:
        nodes = [pool.submit(serve, federation.folder / n, f, stop=stop) for n, f in frames.items()]
        try:
            yield
        finally:
            stop.set()
    for node in nodes:
        node.result()


def check_database(federation, monkeypatch, url):
    """Site a has the database, b a DataFrame and c a file."""
    monkeypatch.setenv("LABS_URL", url)
    labs = {"sql": {"url_env": "LABS_URL", "query": QUERY}, "columns": ["x", "group"]}
    federation.configure("a", {"labs": labs})
    federation.configure("c", {"labs": {"path": "rows.csv", "columns": ["x", "group"]}})
    frame = table_of(federation, "b")[["x", "group"]].astype({"group": "category"})
    with serving(federation, {"a": {}, "b": {"labs": frame}, "c": {}}):
        with pytest.raises(InputError, match="Declined: a, b, c"):
            federation.ask("labs", where={"group": HOSTILE})
        with pytest.raises(InputError, match=r"a \(it does not list the column 'secret'"):
            federation.ask("labs", "secret")
        where = {"group": "u"}
        assert_same(federation.ask("labs", where=where), federation.expected(where=where))
    assert PASSWORD.encode() not in everything_in(federation.folder)


def test_sqlite_and_a_dataframe(federation, monkeypatch):
    federation.stand(nodes=())
    with closing(sqlite3.connect(path := federation.folder / "labs.db")) as database, database:
        database.execute("create table labs (x real, kind text, secret integer)")
        database.executemany("insert into labs values (?, ?, ?)", rows_of(federation, "a"))
    check_database(federation, monkeypatch, f"sqlite:///{path}")


@pytest.fixture
def postgresql():
    """A server of the test's own, which logs every statement. Gives its URL and its log."""
    programs = max(Path("/usr/lib/postgresql").glob("*/bin"), default=None)
    if programs is None:
        pytest.skip("POSTGRESQL IS NOT TESTED: install Debian's package postgresql")
    user = {"user": "postgres"} if os.geteuid() == 0 else {}
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder)
        (home / "password").write_text(PASSWORD)
        if user:
            shutil.chown(home, "postgres")

        def pg(program, *words):
            command = [programs / program, "-D", home / "data", *words]
            subprocess.run(command, check=True, cwd=home, stdout=subprocess.DEVNULL, **user)

        pg("initdb", "-U", "site", "-A", "scram-sha-256", "--pwfile", home / "password", "-N")
        host, port = free_address().split(":")
        options = f"-h {host} -p {port} -k {home} -c log_statement=all -F"
        pg("pg_ctl", "start", "-w", "-l", home / "log", "-o", options)
        try:
            yield f"postgresql+psycopg://site:{PASSWORD}@{host}:{port}/postgres", home / "log"
        finally:
            pg("pg_ctl", "stop", "-m", "immediate")


@pytest.mark.slow
def test_postgresql(federation, monkeypatch, postgresql):
    import psycopg

    url, log = postgresql
    federation.stand(nodes=())
    with psycopg.connect(url.replace("+psycopg", "")) as database:
        database.execute("create table labs (x numeric, kind text, secret integer)")
        database.cursor().executemany(
            "insert into labs values (%s, %s, %s)", rows_of(federation, "a")
        )
    check_database(federation, monkeypatch, url)
    assert log.read_text().count(QUERY) == 2
    assert "drop table" not in log.read_text()

    monkeypatch.setenv("LABS_URL", url.replace(PASSWORD, "wrong-word"))
    with pytest.raises(InputError, match="password authentication failed") as raised:
        exports.export_query(Sql(url_env="LABS_URL", query=QUERY), ["x"], federation.folder / "out")
    assert "wrong-word" not in str(raised.value)


@pytest.mark.parametrize(
    ("variable", "url", "message"),
    [
        ("LABS_URL", "", "LABS_URL is not set"),
        (f"postgresql://u:{PASSWORD}@h/d", "", "not the URL"),
        ("LABS_URL", f"u {PASSWORD}", "not a SQLAlchemy URL"),
        ("LABS_URL", "sqlite:///nowhere.db", "there is no database at nowhere.db"),
        ("LABS_URL", "sqlite://", "no such table: labs"),
    ],
)
def test_a_bad_database_is_named_without_its_password(
    tmp_path, monkeypatch, variable, url, message
):
    monkeypatch.setenv("LABS_URL", url)
    with pytest.raises(InputError, match=message) as raised:
        exports.export_query(Sql(url_env=variable, query=QUERY), ["x"], tmp_path / "out.csv")
    assert PASSWORD not in str(raised.value)
    assert not list(tmp_path.iterdir())


def test_a_frames_gaps_and_whole_numbers_are_written_as_a_file_would_have_them(tmp_path):
    frame = pd.DataFrame({"year": [1932.0, None], "x": [0.1 + 0.2, 1], "text": ['a,"b', pd.NA]})
    exports.export_frame(frame, tmp_path / "out.csv")
    written = '"year","x","text"\n1932,0.30000000000000004,"a,""b"\n,1,\n'
    assert (tmp_path / "out.csv").read_text() == written
