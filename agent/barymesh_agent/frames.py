"""Between the core's messages and the wire's frames."""

import re

from google.protobuf.message import DecodeError

from barymesh.errors import PeerError
from barymesh.protocol.epochs import Announcement, Epoch
from barymesh.protocol.exchange import Message, Position
from barymesh_proto.network.channels import one_line
from barymesh_proto.v1 import agent_pb2 as pb

PROTOCOL = 4


def mismatch(mine: pb.Hello, theirs: pb.Hello, order: list[str]) -> str | None:
    """The first field, in this order, in which two agents differ, with the remedy."""
    if mine.protocol != theirs.protocol:
        return _protocols_differ({mine.name: mine.protocol, theirs.name: theirs.protocol})
    for key in [*order, *sorted(set(theirs.terms) - set(order))]:
        here, there = (hello.terms.get(key, "None") for hello in (mine, theirs))
        if here != there and key == "question":
            return _questions_differ(mine, theirs)
        if here != there:
            difference = f"{key} differs: {here} at {mine.name}, {there} at {theirs.name}"
            return f"{one_line(difference):.360}. Give both the same job."
    return None


def with_remedy(refusal: str) -> str:
    """A neighbour's account of a mismatch. Those of earlier releases give no remedy."""
    if match := re.fullmatch(r"protocol differs: (\d+) at (\S+), (\d+) at (\S+)", refusal):
        return _protocols_differ({match[2]: int(match[1]), match[4]: int(match[3])})
    return refusal


def _protocols_differ(protocols: dict[str, int]) -> str:
    listed = ", ".join(f"{protocol} at {name}" for name, protocol in protocols.items())
    older = min(protocols, key=protocols.__getitem__)
    return f"protocol differs: {listed}. Upgrade barymesh at {older}, which runs an older release."


def _questions_differ(mine: pb.Hello, theirs: pb.Hello) -> str:
    """An agent is out of date if its question is the one that the other has moved on from."""
    behind = [
        one.name
        for one, other in ((mine, theirs), (theirs, mine))
        if one.terms.get("question", "None") == other.earlier_question
    ]
    if len(behind) == 1:
        [name] = behind
        return f"question differs: the site file of {name} is out of date. Give it its new one."
    return (
        f"question differs: the site files of {' and '.join(sorted([mine.name, theirs.name]))} "
        "are of different versions of the job. Replace whichever is out of date."
    )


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
