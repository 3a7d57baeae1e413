"""Refuse a table that is over the limits, before its cells are parsed or held in memory."""

from pathlib import Path

import numpy as np

from barymesh import limits
from barymesh.errors import InputError
from barymesh.formats.files import check_file, reading
from barymesh.formats.text import open_bytes

_BLOCK_BYTES = 1 << 20


def check_shape(source: str, rows: int, columns: int) -> None:
    """Refuse too many rows, columns or cells."""
    sizes = (
        (rows, limits.MAX_TABLE_ROWS, "rows", "Use a random sample of its rows."),
        (columns, limits.MAX_TABLE_COLUMNS, "columns", "Save only the columns that you need."),
        (rows * columns, limits.MAX_TABLE_CELLS, "cells", "Save fewer rows or fewer columns."),
    )
    for size, limit, noun, remedy in sizes:
        if size > limit:
            raise InputError(
                f"{source} has more than {limit:,} {noun}, which is the limit for a table. {remedy}"
            )


def check_unpacked_size(path: Path, size: int) -> None:
    """Refuse a file whose contents take at least `size` bytes, if that is too many."""
    if size > limits.MAX_TABLE_BYTES:
        raise InputError(
            f"{path.name} holds more than {limits.MAX_TABLE_BYTES >> 30} GiB, which is the limit "
            "for a table. Save fewer rows or fewer columns."
        )
    ratio = limits.MAX_COMPRESSION_RATIO
    if size > max(limits.ALWAYS_UNPACKED_BYTES, ratio * path.stat().st_size):
        raise InputError(
            f"{path.name} unpacks to more than {ratio} times its size, which is the limit for a "
            "compressed table. If it is the right file, save it as uncompressed CSV, which may "
            f"have up to {limits.MAX_TABLE_ROWS:,} rows."
        )


def count_lines(path: Path) -> int:
    """Count a text file's line ends, and refuse the file as soon as it passes a limit.

    This takes constant memory, and is about a hundred times faster than parsing the file.
    """
    check_file(path)
    lines = 0
    size = 0
    bytes_in_line = 0
    with reading(path, "text"), open_bytes(path) as stream:
        check_unpacked_size(path, path.stat().st_size)
        while block := stream.read(_BLOCK_BYTES):
            codes = np.frombuffer(block, np.uint8)
            ends = max(int(np.count_nonzero(codes == end)) for end in b"\n\r")
            lines += ends
            size += len(block)
            bytes_in_line = 0 if ends else bytes_in_line + len(block)
            if bytes_in_line > limits.MAX_LINE_BYTES:
                raise InputError(
                    f"{path.name} has a line of more than {limits.MAX_LINE_BYTES >> 20} MiB, "
                    "which is the limit. Write one row on each line, with fewer columns."
                )
            check_shape(path.name, lines - 1, 1)
            check_unpacked_size(path, size)
    return lines
