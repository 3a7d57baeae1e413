"""What a gossip message holds beside its vector."""

from typing import NamedTuple

from barymesh.protocol.stopping import Scalar

CHECK_BYTES = 8 * len(Scalar)
TRAILER_BYTES = 5
"""The length of the sums and the degree. Only notes with a trailer have an odd length."""


class Notes(NamedTuple):
    """Any part may be empty."""

    check: bytes = b""
    """The stop rule's scalars, as float64."""
    aside: bytes = b""
    """The method's side channel, in the type of its vectors."""
    sums: bytes = b""
    """A subtree's side sums or their totals, as float64."""
    degree: int = 0
    """On a changing graph, the number of the sender's edges that this round uses."""

    def to_bytes(self) -> bytes:
        if not self.sums and not self.degree:
            return self.check + self.aside
        trailer = len(self.sums).to_bytes(3, "little") + self.degree.to_bytes(2, "little")
        return b"".join([self.check, self.aside, self.sums, trailer])


def split_notes(data: bytes) -> Notes:
    """The inverse of `Notes.to_bytes`. It accepts any bytes, so check the parts' lengths."""
    if len(data) % 2 == 0 or len(data) < TRAILER_BYTES:
        return Notes(data[:CHECK_BYTES], data[CHECK_BYTES:])
    body, trailer = data[:-TRAILER_BYTES], data[-TRAILER_BYTES:]
    end = max(len(body) - int.from_bytes(trailer[:3], "little"), 0)
    degree = int.from_bytes(trailer[3:], "little")
    return Notes(body[:end][:CHECK_BYTES], body[CHECK_BYTES:end], body[end:], degree)
