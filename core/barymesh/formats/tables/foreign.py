"""Formats that are not read as tables, and how to turn each into one that is."""

import re
from pathlib import Path
from typing import NamedTuple

from barymesh.errors import InputError
from barymesh.formats import npy
from barymesh.formats.files import reading
from barymesh.formats.tables import fcs, netcdf, stats
from barymesh.formats.text import compression, open_bytes


class _Format(NamedTuple):
    magic: bytes
    """A regular expression for the file's first bytes."""
    name: str
    remedy: str
    suffixes: tuple[str, ...] = ()


def _run(command: str) -> str:
    return f"Convert it with this command, where FILE is its path: `{command}`"


def _python(code: str) -> str:
    return _run(f'python -c "{code}"')


_AS_IMAGE = "Use it in a measure of kind image, without any compression of the whole file."
_FORMATS = (
    _Format(
        rb"\xd0\xcf\x11\xe0",
        "an old or password-protected workbook",
        "Save it as plain xlsx or CSV.",
    ),
    _Format(rb"\x89PNG|\xff\xd8\xff|II[*+]\x00|MM\x00[*+]|GIF8[79]a", "an image", _AS_IMAGE),
    _Format(
        rb".{344}n[+i]1\x00|.{4}n[+i]2\x00",
        "a NIfTI volume",
        "End its name in .nii or .nii.gz, and use it in a measure of kind image.",
    ),
    _Format(
        rb"\s*<\?xml.*?GIFTI", "in GIFTI, a format of surfaces", "Give a volume in NIfTI, or a CSV."
    ),
    _Format(
        rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html)", "XML or HTML", "Export its table as CSV."
    ),
    _Format(rb".{257}ustar[\x00 ]", "a tar archive", "Unpack it, and name the tables in it."),
    _Format(rb"MATLAB 7\.3", "a MATLAB 7.3 file", "Save its matrix as CSV from MATLAB."),
    _Format(
        rb"MATLAB \d",
        "a MATLAB file",
        _python(
            "import numpy, scipy.io; [numpy.save(name, value) for name, value in "
            "scipy.io.loadmat('FILE').items() if name[0] != '_']"
        )
        + ". It writes an npy file for each variable.",
    ),
    _Format(
        rb"RD[XAB][23]\n",
        "an R workspace",
        _run("Rscript -e \"write.csv(get(load('FILE')[1]), 'table.csv', row.names = FALSE)\""),
        (".rdata", ".rda"),
    ),
    _Format(
        rb"X\n\x00\x00\x00",
        "an R file",
        _run("Rscript -e \"write.csv(readRDS('FILE'), 'table.csv', row.names = FALSE)\""),
        (".rds",),
    ),
    _Format(
        rb"ARROW1\x00",
        "a Feather file",
        _python("import pandas; pandas.read_feather('FILE').to_csv('table.csv', index=False)"),
    ),
    _Format(
        rb"SQLite format 3",
        "an SQLite database",
        _run('sqlite3 -csv -header FILE "select * from NAME" > table.csv')
        + ". NAME is the name of the table.",
    ),
    _Format(rb"CDF\x05", "a NetCDF file in the CDF-5 format", "Save it in the NetCDF-4 format."),
    _Format(rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _run("zstd -d FILE -o table.csv")),
)


def refuse_foreign(path: Path) -> None:
    """Refuse a file that would otherwise be parsed as text, by naming what it holds."""
    with reading(path, "data"), open_bytes(path) as stream:
        start = stream.read(1024)
    by_content = (known for known in _FORMATS if re.match(known.magic, start, re.DOTALL))
    by_name = (known for known in _FORMATS if path.suffix.lower() in known.suffixes)
    if known := next(by_content, None) or next(by_name, None):
        raise InputError(f"{path.name} is {known.name}, and is not read as a table. {known.remedy}")
    if compression(path) and (name := _binary_table(path.with_suffix(""), start)):
        raise InputError(
            f"{path.name} holds {name}, which is read only when it is not compressed. Unpack it."
        )


def _binary_table(path: Path, start: bytes) -> str | None:
    """The name of the format, if it is one of the binary formats that are read."""
    if kind := stats.format_of(path, start):
        return kind.name
    formats = {
        "an FCS file": bool(fcs.MAGIC.match(start)),
        "a NetCDF or HDF5 file": start.startswith(netcdf.MAGICS),
        "a NumPy array": start.startswith(npy.MAGIC),
        "a Parquet file": start.startswith(b"PAR1\x15"),
        "a workbook or a zip archive": start.startswith(b"PK\x03\x04"),
    }
    return next((name for name, is_it in formats.items() if is_it), None)
