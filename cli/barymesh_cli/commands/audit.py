"""barymesh audit: list or open the messages that a site has sent."""

import argparse
import json
import sys
import time
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from google.protobuf.json_format import MessageToDict
from google.protobuf.message import DecodeError

from barymesh.privacy.fixed_point import SCALAR_BYTES, Parcel
from barymesh.protocol.gossip_notes import split_notes
from barymesh.protocol.tree_setup import Finding
from barymesh.solvers.fixed.quantisation import changes_in
from barymesh_agent.audit import FILE, Record, bytes_of, records_in
from barymesh_cli import flags
from barymesh_cli.exits import CommandError, Exit
from barymesh_proto.network.channels import one_line
from barymesh_proto.v1 import agent_pb2 as pb
from barymesh_proto.v1.coordinator_pb2 import JoinRequest

_KINDS: dict[str, Any] = {
    "frame": pb.Frame,
    "join": JoinRequest,
    "status": pb.Status,
    "result": pb.ResultPart,
}


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="An agent's --state, or a run's OUT/audit/NAME.")
    add("--open", type=flags.whole(1), metavar="N", help="Print message N of the list, as JSON.")
    add("--raw", action="store_true", help="With --open, print the bytes as they were sent.")


def execute(arguments: argparse.Namespace) -> Exit:
    path = _record_in(arguments.folder)
    try:
        if arguments.open is None:
            _list(path)
            return Exit.OK
        record = next(islice(records_in(path), arguments.open - 1, None), None)
        if record is None:
            raise CommandError(f"--open: {path} has no message {arguments.open}. See its list.")
        if arguments.raw:
            sys.stdout.buffer.write(bytes_of(path, record))
        else:
            print(json.dumps(_opened(record, bytes_of(path, record)), indent=1))
    except (PermissionError, DecodeError, ValueError) as error:
        raise CommandError(f"{path} cannot be read: {error}") from None
    return Exit.OK


def _record_in(folder: Path) -> Path:
    for path in (folder, folder / FILE, folder / "audit" / FILE):
        if path.is_file():
            return path
    if found := min([*folder.glob(f"*/{FILE}"), *folder.glob(f"audit/*/{FILE}")], default=None):
        raise CommandError(f"{folder} has a record for each site. Name one, as {found.parent}.")
    raise CommandError(f"{folder} has no audit record. Start the agent or the run with --audit.")


def _list(path: Path) -> None:
    print(f"{'N':>6}  {'TIME (UTC)':<19}  {'BYTES':>9}  TO: WHAT")
    for number, record in enumerate(records_in(path), 1):
        when = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(record.time))
        what = one_line(f"{record.to}: {_in_words(record, bytes_of(path, record))}")
        print(f"{number:>6}  {when}  {record.size:>9}  {what}")


def _in_words(record: Record, data: bytes) -> str:
    if record.kind != "frame":
        return record.kind
    frame = pb.Frame.FromString(data)
    if not frame.HasField("message"):
        return "epoch announcement" if frame.HasField("stance") else str(frame.WhichOneof("body"))
    contents = _contents(record, frame.message)
    parts = [f"{len(values):,} {name}" for name, values in contents.items()]
    return f"exchange {frame.message.exchange}, {' and '.join(parts) or 'empty'}"


def _contents(record: Record, message: pb.Message) -> dict[str, Any]:
    """A message's numbers, under names that say what they are."""
    vector, notes = message.vector, message.notes
    if not vector and not notes:
        return {}
    if not vector and notes.startswith((b'["', b'{"')) and notes.endswith((b"]\n", b"}\n")):
        return {"lines of the membership list": notes.decode(errors="replace").splitlines()}
    if not vector and len(notes) == 8 * len(Finding):
        return {"scalars about the graph": np.frombuffer(notes, "<f8")}
    if record.encoding.startswith("float"):
        return _of_gossip(vector, notes, record.encoding)
    words = Parcel.from_bytes(vector, notes).words
    how = "(masked, or totals)" if record.encoding == "masked" else "in clear"
    scalars = [
        notes[k : k + SCALAR_BYTES].hex()
        for k in range(0, len(notes) - SCALAR_BYTES + 1, SCALAR_BYTES)
    ]
    return {f"integers {how}": words, "long integers likewise": scalars}


def _of_gossip(vector: bytes, notes: bytes, encoding: str) -> dict[str, Any]:
    changes = changes_in(vector)
    parts = split_notes(notes)
    found = {
        "values in clear": np.frombuffer(vector if changes is None else b"", encoding),
        "changes of values, in clear": () if changes is None else changes,
        "values for debiasing, in clear": np.frombuffer(parts.aside, encoding),
        "scalars in clear": np.frombuffer(parts.check, "<f8"),
        "partial sums in clear": np.frombuffer(parts.sums, "<f8"),
        "degree": [parts.degree] if parts.degree else [],
    }
    return {name: values for name, values in found.items() if len(values)}


def _opened(record: Record, data: bytes) -> dict[str, Any]:
    head = {"time": record.time, "to": record.to, "kind": record.kind}
    if record.kind not in _KINDS:
        return head | {"text": data.decode(errors="replace")}
    message = _KINDS[record.kind].FromString(data)
    if record.kind == "frame" and message.HasField("message"):
        contents = _contents(record, message.message)
        numbers = {name: np.asarray(values).tolist() for name, values in contents.items()}
        return head | {"exchange": message.message.exchange} | numbers
    if record.kind == "result" and message.array:
        return head | {"array": message.array, "values": np.frombuffer(message.data).tolist()}
    return head | MessageToDict(message, preserving_proto_field_name=True)
