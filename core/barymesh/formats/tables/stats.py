"""The files of Stata, SPSS and SAS, read with pyreadstat."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from barymesh.formats.files import reading, require
from barymesh.formats.tables.sizes import check_shape
from barymesh.formats.tables.table import Table
from barymesh.formats.tables.typed_columns import table_of


class StatsFormat(NamedTuple):
    """A format, and how its files are recognised."""

    name: str
    reader: str
    """The name of pyreadstat's function."""
    magic: bytes
    """A regular expression for the file's first bytes."""
    suffix: str


_FORMATS = (
    # Before Stata 13, a file began with its release number and its byte order.
    StatsFormat("a Stata file", "read_dta", rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00", ".dta"),
    StatsFormat("an SPSS file", "read_sav", rb"\$FL[23]", ".sav"),
    StatsFormat("an SPSS portable file", "read_por", rb"(?!)", ".por"),
    StatsFormat("a SAS file", "read_sas7bdat", rb"\x00{12}\xc2\xea\x81\x60", ".sas7bdat"),
    StatsFormat("a SAS transport file", "read_xport", rb"HEADER RECORD\*{3}", ".xpt"),
)


def format_of(path: Path, start: bytes) -> StatsFormat | None:
    """The format of a file that begins with `start`, judged by those bytes or else by its name."""
    by_content = (known for known in _FORMATS if re.match(known.magic, start))
    by_name = (known for known in _FORMATS if path.suffix.lower() == known.suffix)
    return next(by_content, None) or next(by_name, None)


def read_stats(path: Path, kind: StatsFormat, *, encoding: str | None) -> Table:
    """Values that the file declares as missing are gaps. Labelled values stay numbers."""
    require("pyreadstat", "stats", path, kind.name)
    require("pandas", "stats", path, kind.name)
    import pyreadstat

    read = getattr(pyreadstat, kind.reader)
    options = {"encoding": encoding} if encoding else {}
    with reading(path, kind.name):
        _, described = read(str(path), metadataonly=True, **options)
        check_shape(path.name, described.number_rows or 0, described.number_columns)
        frame, _ = read(str(path), **options)
        columns = [_values(column) for _, column in frame.items()]
    return table_of(path, list(frame.columns), columns)


def _values(column: Any) -> NDArray[Any]:
    """SPSS and SAS store every number as a float. Whole ones become integers, to print as such."""
    # pyreadstat gives integers with gaps as Python objects.
    column = column.infer_objects()
    values: NDArray[Any] = column.to_numpy(None if column.dtype.kind in "biuf" else object)
    if values.dtype.kind == "f" and (np.abs(values) < 2**53).all() and not (values % 1).any():
        return values.astype(np.int64)
    return values
