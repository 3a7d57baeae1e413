"""The file of scattered points that goes beside a job. Its last line is a checksum.

The checksum tells a file that `init` wrote, and may replace, from one that a user wrote or edited.
"""

import hashlib
import io
import itertools
import os
from pathlib import Path

from barymesh.arrays import Array
from barymesh.formats.sheets import write_numbers

_MARK = "# Written by `barymesh init`, which may replace it unless it is edited. "


def text_of(points: Array) -> str:
    """The file's contents."""
    stream = io.StringIO()
    write_numbers(stream, [f"x{k + 1}" for k in range(points.shape[1])], points)
    return stream.getvalue() + _last_line(stream.getvalue().encode())


def place_for(job: Path) -> Path:
    """A name beside the job that is free, or that holds such a file, unchanged."""
    endings = itertools.chain([""], (f"-{k}" for k in itertools.count(2)))
    paths = (job.parent / f"{job.stem}-points{ending}.csv" for ending in endings)
    return next(path for path in paths if not os.path.lexists(path) or _is_unedited(path))


def _last_line(above: bytes) -> str:
    return f"{_MARK}{hashlib.sha256(above).hexdigest()[:16]}\r\n"


def _is_unedited(path: Path) -> bool:
    try:
        if path.is_symlink() or not path.is_file():
            return False
        above, mark, rest = path.read_bytes().partition(_MARK.encode())
    except OSError:
        return False
    return mark + rest == _last_line(above).encode()
