"""Long messages in pieces, so that slow links carry them and broken ones lose little.

A window of bytes may be on its way without a receipt. It is sent as several pieces, so that the
link stays busy while the first receipts come back. A ping never waits behind more than one
window, however much the network would buffer.
"""

import time
from collections import deque

from barymesh.errors import PeerError
from barymesh_proto.v1 import agent_pb2 as pb

LARGEST_PIECE = 2 << 20
_FIRST_WINDOW = 320 << 10
"""Takes under 3 s at 1 Mbit/s, and holds a vector of 256 × 256 points whole."""
_LEAST_WINDOW = 8 << 10
_PIECES_IN_WINDOW = 4
_QUICK_SECONDS = 0.5
_SLOW_SECONDS = 3.0


class Upload:
    """The sending end of one link. It outlasts the link's streams."""

    def __init__(self) -> None:
        self.window = _FIRST_WINDOW
        """The most bytes on their way at once. A message of up to this length is sent whole."""
        self._data = b""
        self._digest = 0
        self._sent = 0
        self._received = 0
        self._sent_at: deque[float] = deque()
        """When each piece that has no receipt yet was sent."""
        self._resized_at = 0.0
        self._earlier = pb.Receipt()

    @property
    def is_busy(self) -> bool:
        return self._received < len(self._data)

    def resume_from(self, partial: pb.Receipt) -> None:
        self._earlier = partial

    def begin(self, data: bytes, digest: int) -> None:
        self._data = data
        self._digest = digest
        is_begun = self._earlier.digest == digest and self._earlier.held < len(data)
        self._sent = self._received = self._earlier.held if is_begun else 0
        self._earlier = pb.Receipt()

    def next_piece(self) -> pb.Piece | None:
        """None while the window is full, or the whole message is on its way."""
        offset = self._sent
        length = min(self.window // _PIECES_IN_WINDOW, len(self._data) - offset)
        if not length or offset + length - self._received > self.window:
            return None
        self._sent += length
        self._sent_at.append(time.monotonic())
        part = self._data[offset : self._sent]
        return pb.Piece(digest=self._digest, size=len(self._data), offset=offset, data=part)

    def acknowledge(self, receipt: pb.Receipt) -> None:
        if receipt.digest != self._digest or not self._sent_at:
            return
        sent_at = self._sent_at.popleft()
        was_full = self._sent - self._received > self.window - self.window // _PIECES_IN_WINDOW
        self._received = min(receipt.held, self._sent)
        # Only a piece that left under the present window says anything about it.
        if sent_at >= self._resized_at:
            seconds = time.monotonic() - sent_at
            if seconds < _QUICK_SECONDS and was_full:
                self._resize(2 * self.window)
            elif seconds > _SLOW_SECONDS:
                self._resize(self.window // 2)
        if not self.is_busy:
            self._data = b""

    def abandon(self, *, was_stuck: bool) -> None:
        """The stream has ended. If it was stuck, the window may have been too long for it."""
        if was_stuck:
            self._resize(self.window // 4)
        self._data = b""
        self._sent = self._received = 0
        self._sent_at.clear()

    def _resize(self, window: int) -> None:
        self.window = min(max(window, _LEAST_WINDOW), LARGEST_PIECE)
        self._resized_at = time.monotonic()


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
