"""Formats that are not read, and how to turn each into one that is."""

from pathlib import Path
from typing import NamedTuple

from barymesh.errors import InputError
from barymesh.formats.files import reading
from barymesh.formats.text import open_bytes


class _Format(NamedTuple):
    magics: tuple[bytes, ...]
    suffixes: tuple[str, ...]
    problem: str


def _convert(what: str, command: str) -> str:
    return f"is {what}, which is not read here. Convert it to CSV, as with {command}"


_TO_CSV = '.to_csv("table.csv", index=False)'
_FORMATS = (
    _Format(
        (b"\xd0\xcf\x11\xe0",),
        (),
        "is an old or password-protected workbook. Save it as plain xlsx or CSV.",
    ),
    _Format(
        (b"\x89PNG", b"\xff\xd8\xff"),
        (),
        "is an image, not a table. Use it in a measure of kind image.",
    ),
    _Format(
        (b"<stata_dta>",),
        (".dta",),
        _convert("a Stata file", f"Stata's `export delimited` or pandas.read_stata(path){_TO_CSV}"),
    ),
    _Format(
        (b"MATLAB ",),
        (),
        _convert("a MATLAB file", 'writematrix(values, "table.csv")'),
    ),
    _Format(
        (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"),
        (),
        _convert(
            "a NetCDF or HDF5 file", 'xarray.open_dataset(path).to_dataframe().to_csv("table.csv")'
        ),
    ),
    _Format(
        (b"$FL2", b"$FL3"),
        (),
        _convert("an SPSS file", f"pandas.read_spss(path){_TO_CSV}"),
    ),
    _Format(
        (b"HEADER RECORD***",),
        (".sas7bdat",),
        _convert("a SAS file", f"pandas.read_sas(path){_TO_CSV}"),
    ),
    _Format(
        (b"X\n\x00\x00\x00", b"RDX2\nX", b"RDX3\nX"),
        (".rds", ".rdata", ".rda"),
        _convert("an R file", 'R\'s write.csv(table, "table.csv", row.names = FALSE)'),
    ),
    _Format(
        (b"ARROW1\x00",),
        (),
        _convert("a Feather file", f"pandas.read_feather(path){_TO_CSV}"),
    ),
    _Format(
        (b"SQLite format 3",),
        (),
        _convert("an SQLite database", "sqlite3 -csv -header"),
    ),
    _Format((b"\x28\xb5\x2f\xfd",), (), "is compressed with Zstandard. Unpack it, or use gzip."),
)


def refuse_foreign(path: Path) -> None:
    """Raise `InputError` if the file is in a known format that is not read."""
    with reading(path, "data"), open_bytes(path) as stream:
        start = stream.read(16)
    for known in _FORMATS:
        if start.startswith(known.magics) or path.suffix.lower() in known.suffixes:
            raise InputError(f"{path.name} {known.problem}")
