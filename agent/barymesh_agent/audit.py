"""The record of all that leaves a site. See docs/security.md.

One file: a line that names the format, and then for each message a line of JSON, the message's
bytes, and a line end. A message is recorded before it is sent.
"""

import json
import os
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO

from barymesh.errors import InputError

FILE = "sent.log"
_MAGIC = b"barymesh audit "
_VERSION = 1


@dataclass(frozen=True)
class Record:
    time: float
    to: str
    kind: str
    """frame, join, status, result or metrics: which message of the contract the bytes are."""
    encoding: str
    """What a frame's vector holds: float32, float64, integers or masked."""
    size: int
    offset: int
    """Of its bytes in the file."""


class Audit:
    """With no folder, it records nothing."""

    def __init__(self, folder: Path | None) -> None:
        self.encoding = ""
        self._lock = threading.Lock()
        self._file = None
        if folder is None:
            return
        self._path = folder / FILE
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._file = os.fdopen(os.open(self._path, os.O_RDWR | os.O_CREAT, 0o600), "r+b")
            if not self._path.stat().st_size:
                self._file.write(b"%s%d\n" % (_MAGIC, _VERSION))
                self._file.flush()
            # A record that a crash cut short is of a message that was never sent.
            end = len(_MAGIC) + 2
            for record in records_in(self._path):
                end = record.offset + record.size + 1
            self._file.truncate(end)
            self._file.seek(end)
        except OSError as error:
            raise self._cannot_write(error) from None

    def note_frame(self, to: str, data: bytes) -> None:
        if self._file:
            self.note(to, "frame", data)

    def note(self, to: str, kind: str, data: bytes) -> None:
        if self._file is None:
            return
        head = {"time": time.time(), "to": to, "kind": kind, "encoding": self.encoding}
        line = json.dumps(head | {"size": len(data)}).encode()
        try:
            with self._lock:
                self._file.writelines([line, b"\n", data, b"\n"])
                self._file.flush()
        except OSError as error:
            raise self._cannot_write(error) from None

    def _cannot_write(self, error: OSError) -> InputError:
        return InputError(
            f"{self._path}: {error.strerror}. Nothing is sent that cannot be recorded. Make room "
            "or repair the folder, then resume."
        )


def records_in(path: Path) -> Iterator[Record]:
    length = path.stat().st_size
    with path.open("rb") as file:
        _check_head(path, file)
        while (line := file.readline(4096)).endswith(b"\n"):
            try:
                head: dict[str, Any] = json.loads(line)
                record = Record(**head, offset=file.tell())
                if file.seek(max(record.size, 0) + 1, os.SEEK_CUR) > length:
                    return
            except (ValueError, TypeError):
                raise InputError(
                    f"{path} is damaged at byte {file.tell() - len(line)}. Keep it elsewhere, and "
                    "a new record will be begun."
                ) from None
            yield record


def _check_head(path: Path, file: BinaryIO) -> None:
    first = file.readline(100)
    if not first.startswith(_MAGIC):
        raise InputError(f"{path} is not an audit record of barymesh. Move it, or name another.")
    if first != b"%s%d\n" % (_MAGIC, _VERSION):
        raise InputError(f"{path} has a format that needs a newer barymesh. Upgrade it.")


def bytes_of(path: Path, record: Record) -> bytes:
    with path.open("rb") as file:
        file.seek(record.offset)
        return file.read(record.size)
