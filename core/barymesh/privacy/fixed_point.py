"""Terms as integers. Their sums are exact, and so depend on neither masks nor the tree."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Array

Words = NDArray[np.uint64]

ENTRY_BYTES = 7
"""Entries of vectors are added modulo 2⁵⁶, which is finer than a float64's mantissa."""

_SPARE_BITS = 64 - 8 * ENTRY_BYTES
_UNIT_BITS = 8 * ENTRY_BYTES - 2
"""A bound of 2^e is 2^54 units. One bit more is the sign, and one leaves room for rounding."""

FIGURE_BYTES = 72
_FIGURE_POINT = 256
LARGEST_FIGURE = 2.0**280
"""Figures need no scale: 576 bits, of which 256 follow the point and 40 are spare for the sum."""


@dataclass(frozen=True)
class Parcel:
    """One agent's terms, a subtree's or the totals; masked or not."""

    figures: int
    """All of them as one integer, with `FIGURE_BYTES` for each. Bits above those are ignored."""
    words: Words

    def __add__(self, other: "Parcel") -> "Parcel":
        return Parcel(self.figures + other.figures, self.words + other.words)

    def __sub__(self, other: "Parcel") -> "Parcel":
        return Parcel(self.figures - other.figures, self.words - other.words)

    def to_bytes(self, figures: int) -> tuple[bytes, bytes]:
        """The vector and the notes, without the carries out of either ring."""
        octets = self.words.astype("<u8", copy=False).view(np.uint8).reshape(-1, 8)
        length = figures * FIGURE_BYTES
        kept = self.figures & ((1 << 8 * length) - 1)
        return octets[:, :ENTRY_BYTES].tobytes(), kept.to_bytes(length, "little")

    @staticmethod
    def from_bytes(vector: bytes, notes: bytes) -> "Parcel":
        # Each word takes the next entry's first byte as its highest, which no sum looks at.
        count = len(vector) // ENTRY_BYTES
        words: Words = np.ndarray((count,), "<u8", vector + b"\0", strides=(ENTRY_BYTES,))
        return Parcel(int.from_bytes(notes, "little"), words.copy())


def _offsets(count: int) -> int:
    """Half the range in every place. With it added, no figure borrows from the next."""
    return int.from_bytes((bytes(FIGURE_BYTES - 1) + b"\x80") * count, "little")


def pack_figures(figures: Array) -> int:
    half = 1 << 8 * FIGURE_BYTES - 1
    scaled = np.ldexp(figures, _FIGURE_POINT).tolist()
    places = b"".join((round(x) + half).to_bytes(FIGURE_BYTES, "little") for x in scaled)
    return int.from_bytes(places, "little") - _offsets(len(figures))


def unpack_figures(packed: int, count: int) -> Array:
    half = 1 << 8 * FIGURE_BYTES - 1
    length = count * FIGURE_BYTES
    places = ((packed + _offsets(count)) & ((1 << 8 * length) - 1)).to_bytes(length, "little")
    wholes = (
        int.from_bytes(places[start : start + FIGURE_BYTES], "little") - half
        for start in range(0, length, FIGURE_BYTES)
    )
    return np.ldexp([float(whole) for whole in wholes], -_FIGURE_POINT)


def pack_vector(values: Array, exponent: int) -> Words:
    """For values within ±2^exponent."""
    return np.rint(np.ldexp(values, _UNIT_BITS - exponent)).astype(np.int64).view(np.uint64)


def unpack_vector(words: Words, exponent: int) -> Array:
    signed = (words << np.uint64(_SPARE_BITS)).view(np.int64) >> _SPARE_BITS
    return np.ldexp(signed.astype(np.float64), exponent - _UNIT_BITS)
