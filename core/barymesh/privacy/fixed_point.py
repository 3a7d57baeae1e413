"""Summands as integers. Their sums are exact, and so depend on neither masks nor the tree."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Array

Words = NDArray[np.uint64]

ENTRY_BYTES = 7
"""Entries of vectors are added modulo 2⁵⁶, which is finer than a float64's mantissa."""

_UNIT_BITS = 8 * ENTRY_BYTES - 2
"""A bound of 2^e is 2^54 units. One bit more is the sign, and one leaves room for rounding."""

SCALAR_BYTES = 72
_SCALAR_POINT = 256
LARGEST_SCALAR = 2.0**280
"""Scalars need no scale: 576 bits, of which 256 follow the point and 40 are spare for the sum."""

_TRAILER = struct.Struct("<IB")
"""After the scalars, if there are short entries: their number and bits, for whoever audits."""


class Layout(NamedTuple):
    """How many integers of each kind one sum has. Short entries come after the others."""

    scalars: int
    entries: int
    short_entries: int = 0
    short_bits: int = 0

    @property
    def lengths(self) -> tuple[int, int]:
        """The bytes of a message's vector and of its notes."""
        vector = self.entries * ENTRY_BYTES + _whole_bytes(self.short_entries * self.short_bits)
        return vector, self.scalars * SCALAR_BYTES + (_TRAILER.size if self.short_entries else 0)

    @staticmethod
    def of(vector: bytes, notes: bytes) -> "Layout":
        """The layout of a message that barymesh wrote."""
        scalars, rest = divmod(len(notes), SCALAR_BYTES)
        count, bits = _TRAILER.unpack(notes[-rest:]) if rest == _TRAILER.size else (0, 0)
        entries = (len(vector) - _whole_bytes(count * bits)) // ENTRY_BYTES
        return Layout(scalars, entries, count, bits)


@dataclass(frozen=True)
class Parcel:
    """One agent's summands, a subtree's or the totals; masked or not."""

    scalars: int
    """All of them as one integer, with `SCALAR_BYTES` for each. Bits above those are ignored."""
    words: Words
    """One for each entry. Bits above the entry's width are ignored."""

    def __add__(self, other: "Parcel") -> "Parcel":
        return Parcel(self.scalars + other.scalars, self.words + other.words)

    def __sub__(self, other: "Parcel") -> "Parcel":
        return Parcel(self.scalars - other.scalars, self.words - other.words)

    def to_bytes(self, layout: Layout) -> tuple[bytes, bytes]:
        """The vector and the notes, without the carries out of any integer."""
        octets = self.words.astype("<u8", copy=False).view(np.uint8).reshape(-1, 8)
        vector = octets[: layout.entries, :ENTRY_BYTES].tobytes()
        length = layout.scalars * SCALAR_BYTES
        notes = (self.scalars & ((1 << 8 * length) - 1)).to_bytes(length, "little")
        if layout.short_entries:
            vector += _packed_bits(octets[layout.entries :], layout.short_bits)
            notes += _TRAILER.pack(layout.short_entries, layout.short_bits)
        return vector, notes

    @staticmethod
    def from_bytes(vector: bytes, notes: bytes, layout: Layout | None = None) -> "Parcel":
        """The inverse of `to_bytes`."""
        scalars, entries, short_entries, short_bits = layout or Layout.of(vector, notes)
        octets = np.zeros((entries + short_entries, 8), np.uint8)
        long, short = np.split(np.frombuffer(vector, np.uint8), [entries * ENTRY_BYTES])
        octets[:entries, :ENTRY_BYTES] = long.reshape(entries, ENTRY_BYTES)
        _unpack_bits(short, short_bits, into=octets[entries:])
        whole = int.from_bytes(notes[: scalars * SCALAR_BYTES], "little")
        return Parcel(whole, octets.view("<u8").ravel())


def _whole_bytes(bits: int) -> int:
    return -(-bits // 8)


def _packed_bits(octets: NDArray[np.uint8], bits: int) -> bytes:
    """The lowest bits of each row: the whole bytes of all rows, and then each further bit."""
    whole, rest = divmod(bits, 8)
    planes = octets[:, whole] >> np.arange(rest, dtype=np.uint8)[:, None] & 1
    return octets[:, :whole].tobytes() + np.packbits(planes).tobytes()


def _unpack_bits(packed: NDArray[np.uint8], bits: int, into: NDArray[np.uint8]) -> None:
    """The inverse of `_packed_bits`."""
    whole, rest = divmod(bits, 8)
    count = len(into)
    into[:, :whole] = packed[: count * whole].reshape(count, whole)
    planes = np.unpackbits(packed[count * whole :], count=count * rest).reshape(rest, count)
    for bit, plane in enumerate(planes):
        into[:, whole] |= plane << bit


def _offsets(count: int) -> int:
    """Half the range in every place. With it added, no scalar borrows from the next."""
    return int.from_bytes((bytes(SCALAR_BYTES - 1) + b"\x80") * count, "little")


def pack_scalars(scalars: Array) -> int:
    half = 1 << 8 * SCALAR_BYTES - 1
    scaled = np.ldexp(scalars, _SCALAR_POINT).tolist()
    places = b"".join((round(x) + half).to_bytes(SCALAR_BYTES, "little") for x in scaled)
    return int.from_bytes(places, "little") - _offsets(len(scalars))


def unpack_scalars(packed: int, count: int) -> Array:
    half = 1 << 8 * SCALAR_BYTES - 1
    length = count * SCALAR_BYTES
    places = ((packed + _offsets(count)) & ((1 << 8 * length) - 1)).to_bytes(length, "little")
    wholes = (
        int.from_bytes(places[start : start + SCALAR_BYTES], "little") - half
        for start in range(0, length, SCALAR_BYTES)
    )
    return np.ldexp([float(whole) for whole in wholes], -_SCALAR_POINT)


def pack_vector(values: Array, exponent: int) -> Words:
    """For values within ±2^exponent."""
    return np.rint(np.ldexp(values, _UNIT_BITS - exponent)).astype(np.int64).view(np.uint64)


def unpack_vector(words: Words, exponent: int) -> Array:
    return np.ldexp(signed(words, 8 * ENTRY_BYTES), exponent - _UNIT_BITS)


def signed(words: Words, bits: int) -> Array:
    """The lowest bits of each word, read as an integer with a sign."""
    spare = 64 - bits
    return ((words << np.uint64(spare)).view(np.int64) >> spare).astype(np.float64)
