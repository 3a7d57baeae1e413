"""Between the core's messages and the wire's frames."""

from google.protobuf.message import DecodeError

from barymesh.errors import PeerError
from barymesh.job.load import Site
from barymesh.protocol.exchange import Message
from barymesh_proto.network.channels import one_line
from barymesh_proto.v1 import agent_pb2 as pb

PROTOCOL = 3
DONE = pb.Frame(done=pb.Done()).SerializeToString()


def terms_of(site: Site) -> dict[str, str]:
    """What neighbours must agree on. The seed is each site's own affair."""
    settings = {key: str(value) for key, value in vars(site.settings).items() if key != "seed"}
    return {"job": site.job, **site.support._terms(), **settings}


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
