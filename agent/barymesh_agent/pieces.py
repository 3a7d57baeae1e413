"""Long messages in pieces, so that slow links carry them and broken ones lose little.

One piece is on its way at a time. A ping then never waits behind more than a piece, however much
the network would buffer.
"""

import time

from barymesh.errors import PeerError
from barymesh_proto.v1 import agent_pb2 as pb

LARGEST_PIECE = 2 << 20
_FIRST_PIECE = 320 << 10
"""Takes under 3 s at 1 Mbit/s, and holds a vector of 256 × 256 points whole."""
_LEAST_PIECE = 8 << 10
_QUICK_SECONDS, _SLOW_SECONDS = 0.5, 3.0


class Upload:
    """The sending end of one link. It outlasts the link's streams."""

    def __init__(self) -> None:
        self.piece_size = _FIRST_PIECE
        self._data = b""
        self._digest = 0
        self._offset = 0
        self._sent_at: float | None = None
        self._earlier = pb.Receipt()

    @property
    def is_busy(self) -> bool:
        return self._offset < len(self._data)

    def resume_from(self, partial: pb.Receipt) -> None:
        self._earlier = partial

    def begin(self, data: bytes, digest: int) -> None:
        self._data = data
        self._digest = digest
        is_begun = self._earlier.digest == digest and self._earlier.held < len(data)
        self._offset = self._earlier.held if is_begun else 0
        self._earlier = pb.Receipt()

    def next_piece(self) -> pb.Piece | None:
        """None while the last one has no receipt."""
        if self._sent_at is not None:
            return None
        self._sent_at = time.monotonic()
        part = self._data[self._offset : self._offset + self.piece_size]
        return pb.Piece(digest=self._digest, size=len(self._data), offset=self._offset, data=part)

    def acknowledge(self, receipt: pb.Receipt) -> None:
        if self._sent_at is None or receipt.digest != self._digest:
            return
        seconds = time.monotonic() - self._sent_at
        was_full = receipt.held - self._offset >= self.piece_size
        if seconds < _QUICK_SECONDS and was_full:
            self.piece_size = min(2 * self.piece_size, LARGEST_PIECE)
        elif seconds > _SLOW_SECONDS:
            self._shrink(2)
        self._offset = receipt.held
        self._sent_at = None
        if not self.is_busy:
            self._data = b""

    def abandon(self, *, was_stuck: bool) -> None:
        """The stream has ended. If it was stuck, the pieces may have been too long for it."""
        if was_stuck:
            self._shrink(4)
        self._data = b""
        self._offset = 0
        self._sent_at = None

    def _shrink(self, times: int) -> None:
        self.piece_size = max(self.piece_size // times, _LEAST_PIECE)


class Download:
    """The receiving end of one link. It keeps what it has over a reconnection."""

    def __init__(self, sender: str) -> None:
        self._sender = sender
        self._digest = 0
        self._held = bytearray()

    @property
    def partial(self) -> pb.Receipt | None:
        return pb.Receipt(digest=self._digest, held=len(self._held)) if self._held else None

    def take(self, piece: pb.Piece, largest: int) -> tuple[pb.Receipt, bytes | None]:
        """The receipt, and the whole frame if this was its last piece."""
        if piece.size > largest or not 0 < len(piece.data) <= piece.size - piece.offset:
            raise PeerError(f"{self._sender} sent a message of the wrong length, in pieces.")
        if piece.offset == 0:
            self._digest = piece.digest
            self._held = bytearray()
        if (piece.digest, piece.offset) != (self._digest, len(self._held)):
            raise PeerError(f"{self._sender} sent a piece out of turn.")
        self._held += piece.data
        receipt = pb.Receipt(digest=self._digest, held=len(self._held))
        if len(self._held) < piece.size:
            return receipt, None
        whole = bytes(self._held)
        self._held = bytearray()
        return receipt, whole
