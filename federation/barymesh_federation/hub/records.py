"""The hub's questions on disk. Each has a folder, with its record and any encrypted results."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from google.protobuf import json_format

from barymesh_federation import stored
from barymesh_federation.question import ID
from barymesh_proto.errors import SetupError
from barymesh_proto.v1 import hub_pb2 as pb


class RecordFile(stored.Stored):
    record: dict[str, Any]


class Records:
    def __init__(self, hub: Path) -> None:
        self._folder = hub / "questions"

    def all(self) -> Iterator[pb.Record]:
        return filter(None, (self.get(path.name) for path in self._folder.glob("*")))

    def get(self, question: str) -> pb.Record | None:
        path = self._folder / question / "record.json"
        if not ID.fullmatch(question) or (found := stored.read(path, RecordFile)) is None:
            return None
        try:
            return json_format.ParseDict(found.record, pb.Record())
        except json_format.ParseError:
            raise SetupError(f"{path} is damaged. Restore it, or delete its folder.") from None

    def save(self, record: pb.Record) -> None:
        fields = json_format.MessageToDict(record, preserving_proto_field_name=True)
        stored.write(self._folder / record.id / "record.json", RecordFile(fields))

    def result_path(self, question: str, site: str) -> Path:
        return self._folder / question / f"{site}.result"

    def delete_results(self, question: str) -> None:
        for pattern in ("*.result", ".partial-*"):
            for path in (self._folder / question).glob(pattern):
                path.unlink(missing_ok=True)
