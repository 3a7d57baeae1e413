"""How a vector travels along an edge: as floats, or delta-quantised in about a byte a point."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import CHUNK, Floats, State
from barymesh.errors import PeerError
from barymesh.model.settings import Settings
from barymesh.protocol.payloads import check_finite_vector

BLOCK = 32
"""Points that share a scale. With 64, noise can set off a swing under smooth debiasing."""

QUANTISED_FROM = 1000
_TOP = 127
_BIAS = 140
"""A block's scale is 2 to the power of its byte less this. No step then underflows in float32."""

_LEAST_BYTE, _MOST_BYTE = 40, 240
_OVERSHOOT = 0.5
_NO_MASS = -60.0


def is_quantised(points: int, settings: Settings) -> bool:
    """Short vectors travel as floats, since their frames' overhead would hide the saving."""
    return settings.route == "edges" and points >= QUANTISED_FROM


def quantised_length(points: int, layers: int = 1) -> int:
    """The length of `DeltaQuantiser`. It is odd, which tells it from floats in an audit record."""
    return (1 + layers * _layer_bytes(points)) | 1


def _layer_bytes(points: int) -> int:
    return -(-points // BLOCK) + points


def column_chunks(rows: int, width: int) -> Iterator[slice]:
    """Slices of whole blocks, so narrow that several temporaries of these rows stay in cache."""
    count = max(CHUNK // (2 * max(rows, 1) * BLOCK), 8) * BLOCK
    return (slice(start, min(start + count, width)) for start in range(0, width, count))


class FullPrecision:
    """Little-endian floats."""

    def __init__(self, width: int, wire: np.dtype[np.floating]) -> None:
        self._width = width
        self._wire = wire

    def length(self, round_number: int) -> int:
        return self._width * self._wire.itemsize

    def encode(self, round_number: int, proposed: Floats, decoded: Floats) -> None:
        decoded[:] = proposed

    def outgoing(self, decoded: Floats, row: int) -> bytes:
        return bytes(decoded[row].tobytes())

    def check(self, data: bytes) -> None:
        check_finite_vector(data, self._wire)

    def decode(self, data: bytes, decoded: Floats) -> None:
        decoded[:] = np.frombuffer(data, self._wire)

    def state(self, decoded: Floats, own: int) -> State:
        return {"vectors": decoded[:own]}

    def restore(self, state: State, decoded: Floats) -> None:
        decoded[: len(state["vectors"])] = state["vectors"]


class DeltaQuantiser:
    """Delta quantisation with error feedback: the change from what the neighbours hold.

    A point with the code c changes by c·|c| times its block's scale. Squares leave fine steps
    for a point with mass beside empty ones that change a thousand times as much. The product is
    exact, so every CPU decodes the same. What is lost to rounding is part of the next change.

    A layer is a scale for each block and then a signed code for each point. The first byte is
    twice the number of layers, plus 1 if a byte of filler follows them.
    """

    def __init__(self, points: int, *, of_logs: bool = True) -> None:
        """The values are masses or, with `of_logs`, their logarithms."""
        self._of_logs = of_logs
        self.errors = np.zeros(0)
        """With logs, a bound on the L1 distance from each row's masses to the decoded ones."""
        self._points = points
        self._packed = np.zeros((0, 0), dtype=np.uint8)
        self._slight = -math.log(10 * points)

    def length(self, round_number: int) -> int:
        return quantised_length(self._points, _layers_in(round_number))

    def encode(self, round_number: int, proposed: Floats, decoded: Floats) -> None:
        length = self.length(round_number)
        if self._packed.shape != (len(decoded), length):
            self._packed = np.zeros((len(decoded), length), dtype=np.uint8)
            self._packed[:, 0] = self._head(length)
        for scales, codes in _layers(self._packed, self._points):
            self._encode_layer(proposed, decoded, scales, codes)

    def _head(self, length: int) -> int:
        layers, filler = divmod(length - 1, _layer_bytes(self._points))
        return 2 * layers + filler

    def _encode_layer(
        self, proposed: Floats, decoded: Floats, scales: NDArray[np.uint8], codes: NDArray[np.int8]
    ) -> None:
        self.errors = np.zeros(len(decoded))
        for columns in column_chunks(*decoded.shape):
            wanted = _in_blocks(proposed[:, columns].astype(decoded.dtype, copy=False))
            before = _in_blocks(decoded[:, columns])
            after, block_scales, block_codes = self._nearest(wanted, before)
            scales[:, _blocks_of(columns)] = block_scales[..., 0]
            codes[:, columns] = _in_line(block_codes, columns)
            decoded[:, columns] = _in_line(after, columns)
            if self._of_logs:
                # |exp a − exp b| ≤ |a − b| exp max(a, b)
                masses = np.exp(np.maximum(np.maximum(after, wanted), _NO_MASS))
                misses = np.abs(np.subtract(after, wanted, out=after), out=after)
                self.errors += np.vecdot(_in_line(misses, columns), _in_line(masses, columns))

    def _nearest(self, wanted: Floats, before: Floats) -> tuple[Floats, NDArray[np.uint8], Floats]:
        """The decoded values, with the scales' bytes and the codes that lead to it."""
        change = wanted - before
        sizes = np.abs(change)
        largest = sizes.max(axis=-1, keepdims=True)
        if not largest.max() < 2.0 ** (_MOST_BYTE - _BIAS):
            raise OverflowError
        exponents = np.frexp(np.maximum(largest / (_TOP * _TOP), 2.0 ** (_LEAST_BYTE - _BIAS)))[1]
        scales = np.ldexp(before.dtype.type(1), exponents)
        sizes *= 1 / scales
        codes = np.copysign(np.rint(np.sqrt(sizes, out=sizes), out=sizes), change, out=change)
        after = before + _steps(codes, scales)
        if self._of_logs and largest.max() > _OVERSHOOT * _TOP / 4:
            # Coarse masses are exact only while the masses sum to little more than 1.
            codes -= after > np.maximum(wanted + _OVERSHOOT, self._slight)
            after = before + _steps(codes, scales)
        return after, (exponents + _BIAS).astype(np.uint8), codes

    def outgoing(self, decoded: Floats, row: int) -> bytes:
        return bytes(self._packed[row].tobytes())

    def check(self, data: bytes) -> None:
        if data[0] != self._head(len(data)):
            raise PeerError("sent changes in a layout that cannot be")
        for scales, _ in _layers(np.frombuffer(data, np.uint8), self._points):
            if scales.min() < _LEAST_BYTE or scales.max() > _MOST_BYTE:
                raise PeerError("sent a scale that cannot be")

    def decode(self, data: bytes, decoded: Floats) -> None:
        _add_changes(data, decoded)

    def state(self, decoded: Floats, own: int) -> State:
        return {"vectors": decoded, "packed": self._packed, "errors": self.errors}

    def restore(self, state: State, decoded: Floats) -> None:
        decoded[:] = state["vectors"]
        self._packed = state["packed"]
        self.errors = state["errors"]


def changes_in(data: bytes) -> Floats | None:
    """What one message of `DeltaQuantiser` adds to each point. None if the bytes are floats."""
    if len(data) % 2 == 0:
        return None
    layers, filler = divmod(data[0], 2)
    both = (len(data) - 1 - filler) // max(layers, 1)
    changes = np.zeros(both - -(-both // (BLOCK + 1)))
    _add_changes(data, changes)
    return changes


def _layers_in(round_number: int) -> int:
    """The first change is ten times the later ones, and its rounding would cost many rounds."""
    return 2 if round_number == 1 else 1


def _add_changes(data: bytes, decoded: Floats) -> None:
    for scales, codes in _layers(np.frombuffer(data, np.uint8), len(decoded)):
        factors = np.ldexp(decoded.dtype.type(1), scales.astype(np.int32) - _BIAS)[:, None]
        for columns in column_chunks(1, len(decoded)):
            blocks = _in_blocks(codes[columns].astype(decoded.dtype))
            decoded[columns] += _in_line(_steps(blocks, factors[_blocks_of(columns)]), columns)


def _steps(codes: Floats, scales: Floats) -> Floats:
    steps = np.abs(codes)
    steps *= codes
    steps *= scales
    return steps


def _layers(
    packed: NDArray[np.uint8], points: int
) -> Iterator[tuple[NDArray[np.uint8], NDArray[np.int8]]]:
    """Views of each layer's scales and codes."""
    size = _layer_bytes(points)
    for start in range(1, packed.shape[-1] - size + 1, size):
        layer = packed[..., start : start + size]
        yield layer[..., :-points], layer[..., -points:].view(np.int8)


def _blocks_of(columns: slice) -> slice:
    return slice(columns.start // BLOCK, -(-columns.stop // BLOCK))


def _in_blocks(values: Floats) -> Floats:
    if missing := -values.shape[-1] % BLOCK:
        zeros = np.zeros((*values.shape[:-1], missing), dtype=values.dtype)
        values = np.concatenate([values, zeros], axis=-1)
    return values.reshape(*values.shape[:-1], -1, BLOCK)


def _in_line(blocks: Floats, columns: slice) -> Floats:
    return blocks.reshape(*blocks.shape[:-2], -1)[..., : columns.stop - columns.start]
