"""The checkpoint file: a line that names the format, a line of JSON, raw arrays, and a SHA-256."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from barymesh.arrays import State
from barymesh.errors import InputError
from barymesh_agent.migration import upgraded
from barymesh_files import writing

VERSION = 4
_MAGIC = b"barymesh checkpoint "
_DIGEST_BYTES = 32


def write_atomically(
    path: Path, pieces: Iterable[bytes | memoryview], *, sync: bool = True
) -> None:
    """Leave either the old file or the new one, whenever the process or the machine dies."""
    partial = path.with_name(path.name + ".partial")
    try:
        with writing(path, partial=partial, durable=sync) as file:
            file.writelines(pieces)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. The last good one is kept. "
            "Make room or mend the folder, then resume."
        ) from None


def save(path: Path, facts: dict[str, Any], state: State) -> None:
    write_atomically(path, _pieces(facts, state))


def _pieces(facts: dict[str, Any], state: State) -> Iterator[bytes | memoryview]:
    layout = [(key, array.dtype.str, array.shape) for key, array in state.items()]
    head = b"%s%d\n%s\n" % (_MAGIC, VERSION, json.dumps([facts, layout]).encode())
    digest = hashlib.sha256(head)
    yield head
    for array in state.values():
        data = array.ravel().view(np.uint8).data
        digest.update(data)
        yield data
    yield digest.digest()


def load(path: Path) -> tuple[dict[str, Any], State]:
    """Arrays are read straight into place, since a volume's checkpoint is as large as its agent."""
    try:
        with path.open("rb") as file:
            if not _is_whole(file):
                raise InputError(
                    f"{path} is damaged: its checksum does not match. Restore it; or delete it, "
                    "and the agent rejoins in a new epoch."
                )
            file.seek(len(_MAGIC))
            if (version := int(file.readline())) > VERSION:
                raise InputError(
                    f"{path} has format {version}, which needs a newer barymesh. Upgrade it."
                )
            facts, layout = json.loads(file.readline())
            state = {key: np.empty(shape, dtype) for key, dtype, shape in layout}
            for array in state.values():
                file.readinto(array.ravel().view(np.uint8).data)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Mend the folder's permissions.") from None
    return (facts, state) if version == VERSION else upgraded(version, facts, state)


def _is_whole(file: BinaryIO) -> bool:
    if file.read(len(_MAGIC)) != _MAGIC:
        return False
    digest = hashlib.sha256(_MAGIC)
    left = os.fstat(file.fileno()).st_size - len(_MAGIC) - _DIGEST_BYTES
    while left > 0 and (piece := file.read(min(left, 1 << 20))):
        digest.update(piece)
        left -= len(piece)
    return file.read() == digest.digest()
