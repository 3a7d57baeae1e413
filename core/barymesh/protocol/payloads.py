"""Tests of a neighbour's payload. Their messages follow the neighbour's name."""

import math
import struct

import numpy as np

from barymesh.errors import PeerError
from barymesh.protocol.contracts import Payload


def check_lengths(payload: Payload, vector: int, notes: int) -> None:
    if len(payload.vector) != vector or len(payload.notes) != notes:
        raise PeerError(
            f"sent a message of the wrong length: {len(payload.vector)} bytes of vector and "
            f"{len(payload.notes)} of notes, where {vector} and {notes} are due"
        )


def check_finite(payload: Payload, wire: np.dtype[np.floating]) -> None:
    """For a vector of the type `wire`, and notes of float64."""
    check_finite_vector(payload.vector, wire)
    check_finite_notes(payload.notes)


def check_finite_vector(data: bytes, wire: np.dtype[np.floating]) -> None:
    vector = np.frombuffer(data, wire)
    if np.count_nonzero(np.isfinite(vector)) != len(vector):
        raise PeerError("sent NaN or infinity")


def check_finite_notes(data: bytes) -> None:
    if not all(map(math.isfinite, struct.unpack(f"<{len(data) // 8}d", data))):
        raise PeerError("sent NaN or infinity")
