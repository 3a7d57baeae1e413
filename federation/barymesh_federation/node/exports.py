"""Datasets that are not files: a SQL query of the site's own, or a DataFrame.

Their listed columns are written to a private CSV file, and read like any other table. A question's
filter is applied to that file, so no text of an analyst's ever reaches a database.
"""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from barymesh.errors import InputError
from barymesh.formats.files import listing
from barymesh_federation import stored
from barymesh_federation.node.config import Sql

_ROWS_AT_ONCE = 10_000


def write_table(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Numbers keep all their digits. None is an empty cell."""
    with stored.replacing(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", errors="replace", newline="")
        writer = csv.writer(text, lineterminator="\n")
        csv.writer(text, quoting=csv.QUOTE_ALL, lineterminator="\n").writerow(header)
        writer.writerows(rows)
        text.detach()


def export_frame(frame: Any, path: Path) -> None:
    rows = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    write_table(path, [str(name) for name in frame.columns], (map(_cell, row) for row in rows))


def export_query(sql: Sql, columns: Sequence[str], path: Path) -> None:
    """The transaction is never committed."""
    try:
        import sqlalchemy
    except ImportError:
        raise InputError("sql: it needs SQLAlchemy. Run: pip install 'barymesh[sql]'") from None
    engine = _engine(sql.url_env)
    try:
        with engine.connect() as connection:
            # Without parameters, a colon or a percent sign in the query is only text.
            options = {"no_parameters": True, "stream_results": True, "yield_per": _ROWS_AT_ONCE}
            result = connection.exec_driver_sql(sql.query, execution_options=options)
            places = [_place(name, list(result.keys())) for name in columns]
            write_table(path, columns, ([_cell(row[k]) for k in places] for row in result))
    except sqlalchemy.exc.SQLAlchemyError as error:
        said = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
        if password := engine.url.password:
            said = said.replace(password, "***")
        raise InputError(
            f"sql: the database said: {said:.300}. Check the query, and the URL in {sql.url_env}."
        ) from None
    finally:
        engine.dispose()


def _engine(variable: str) -> Any:
    """No message quotes the URL, since it may hold a password."""
    import sqlalchemy

    if not variable.isidentifier():
        raise InputError("sql.url_env: give the name of an environment variable, not the URL.")
    if not (text := os.environ.get(variable)):
        raise InputError(f"sql: {variable} is not set. Put the database's URL in that variable.")
    try:
        url = sqlalchemy.make_url(text)
        engine = sqlalchemy.create_engine(url)
    except ImportError as error:
        raise InputError(f"sql: the driver {error.name} is missing. Install it with pip.") from None
    except (sqlalchemy.exc.SQLAlchemyError, ValueError):
        raise InputError(
            f"sql: {variable} is not a SQLAlchemy URL. Write one such as "
            "postgresql+psycopg://USER:PASSWORD@HOST/DATABASE."
        ) from None
    file = url.database if url.get_backend_name() == "sqlite" and "uri" not in url.query else None
    if file and not Path(file).exists():
        # SQLite would make an empty one.
        raise InputError(f"sql: there is no database at {file}. Correct {variable}.")
    return engine


def _place(name: str, names: list[str]) -> int:
    """Databases fold the letter case of names that are not quoted."""
    found = [k for k, other in enumerate(names) if other == name]
    found = found or [k for k, other in enumerate(names) if other.lower() == name.lower()]
    if len(found) != 1:
        raise InputError(
            f'sql: the query gives {len(found)} columns named "{name}". Its columns are '
            f"{listing(names)}. Correct the query, or `columns`."
        )
    return found[0]


def _cell(value: object) -> object:
    """A whole number that is stored as a float must still match the filter `year=1932`."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value
