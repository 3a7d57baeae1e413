"""Between the core's messages and the wire's frames."""

from google.protobuf.message import DecodeError

from barymesh.errors import PeerError
from barymesh.protocol.epochs import Announcement, Epoch
from barymesh.protocol.exchange import Message, Position
from barymesh_proto.network.channels import one_line
from barymesh_proto.v1 import agent_pb2 as pb

PROTOCOL = 4


def mismatch(mine: pb.Hello, theirs: pb.Hello, order: list[str]) -> str | None:
    """The first field, in this order, on which two agents differ."""
    pairs = [("protocol", str(mine.protocol), str(theirs.protocol))]
    for key in [*order, *sorted(set(theirs.terms) - set(order))]:
        pairs.append((key, mine.terms.get(key, "None"), theirs.terms.get(key, "None")))
    for key, here, there in pairs:
        if here != there:
            return one_line(f"{key} differs: {here} at {mine.name}, {there} at {theirs.name}")
    return None


def encode(message: Message) -> bytes:
    frame = pb.Frame()
    body = frame.message
    body.exchange, body.digest = message.exchange, message.digest
    body.vector, body.notes = message.vector, message.notes
    return frame.SerializeToString()


def decode(sender: str, data: bytes) -> pb.Frame:
    try:
        return pb.Frame.FromString(data)
    except DecodeError:
        raise PeerError(f"{sender} sent bytes that are not a frame.") from None


def message_in(frame: pb.Frame) -> Message:
    body = frame.message
    return Message(body.exchange, body.vector, body.notes, body.digest)


def announcement_frame(announcement: Announcement, partial: pb.Receipt | None) -> pb.Frame:
    position = announcement.position or Position()
    body = pb.Stance(
        epoch=announcement.epoch.number,
        caller=announcement.epoch.caller,
        linked=announcement.position is not None,
        expected=position.expected,
        digest=position.digest,
        partial=partial,
    )
    return pb.Frame(stance=body)


def announcement_in(sender: str, frame: pb.Frame) -> Announcement:
    body = frame.stance
    if body.epoch >= 1 << 53 or body.caller != one_line(body.caller):
        raise PeerError(f"{sender} named an epoch that cannot be.")
    position = Position(body.expected, body.digest) if body.linked else None
    return Announcement(Epoch(body.epoch, body.caller), position)


stance_frame, stance_in = announcement_frame, announcement_in
