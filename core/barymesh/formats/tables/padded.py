"""Columns of bytes, each cell padded with zeros to one width, as NumPy's parser gives them."""

import struct

import msgspec
import numpy as np

from barymesh.arrays import Array
from barymesh.formats.tables.cells import Cells

_BLOCK = 8192
_JSON_NUMBERS = msgspec.json.Decoder(list[float])


def is_cut_short(cells: Cells) -> bool:
    """Whether any cell fills the width, and so may have lost its end."""
    return bool(cells[:, None].view(np.uint8)[:, -1].any())


def to_floats(cells: Cells) -> Array:
    """The values of cells that are not cut short. Raises `ValueError` unless all are numbers.

    msgspec rounds exactly as `float` and NumPy do, in a third of their time.
    """
    values = np.empty(len(cells))
    for start in range(0, len(cells), _BLOCK):
        block = cells[start : start + _BLOCK]
        try:
            found = _JSON_NUMBERS.decode(_as_json(block))
        except msgspec.DecodeError:
            # JSON has no .5, 007 or +1.
            found = _one_by_one(block)
        if len(found) != len(block):
            raise ValueError("a cell is empty, or holds a comma")
        struct.pack_into(f"{len(found)}d", values.data, start * values.itemsize, *found)
    return values


def _as_json(cells: Cells) -> bytes:
    """A list of the cells, whose padding has become spaces and a comma."""
    codes = cells.copy().view(np.uint8)
    codes[cells.itemsize - 1 :: cells.itemsize] = ord(",")
    codes += (codes == 0) * np.uint8(ord(" "))
    return b"[%s]" % codes[:-1].tobytes()


def _one_by_one(cells: Cells) -> list[float]:
    if b"_" in cells.tobytes():
        raise ValueError("float() would read 2012_01 as 201201")
    return list(map(float, cells.tolist()))
