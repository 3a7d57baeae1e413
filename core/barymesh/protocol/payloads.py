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
    vector = np.frombuffer(payload.vector, wire)
    notes = struct.unpack(f"<{len(payload.notes) // 8}d", payload.notes)
    vector_is_finite = np.count_nonzero(np.isfinite(vector)) == len(vector)
    if not vector_is_finite or not all(map(math.isfinite, notes)):
        raise PeerError("sent NaN or infinity")
