"""The checkpoint file: a line that names the format, a line of JSON, raw arrays, and a SHA-256."""

import hashlib
import json
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.arrays import State
from barymesh.errors import InputError
from barymesh_agent.migration import from_format_2

VERSION = 3
_MAGIC = b"barymesh checkpoint "
_DIGEST_BYTES = 32


def write_atomically(
    path: Path, pieces: Iterable[bytes | memoryview], *, sync: bool = True
) -> None:
    """Leave either the old file or the new one, whenever the process or the machine dies."""
    partial = path.with_name(path.name + ".partial")
    try:
        with partial.open("wb") as file:
            file.writelines(pieces)
            if sync:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
        if sync:
            sync_folder(path.parent)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise InputError(
            f"{path}: cannot be written: {error.strerror}. The last good one is kept. "
            "Make room or mend the folder, then resume."
        ) from None


def sync_folder(path: Path) -> None:
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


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
    try:
        contents = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Mend the folder's permissions.") from None
    body = memoryview(contents)[:-_DIGEST_BYTES]
    if not contents.startswith(_MAGIC) or hashlib.sha256(body).digest() != contents[len(body) :]:
        raise InputError(
            f"{path} is damaged: its checksum does not match. Restore it; or delete it, and the "
            "agent rejoins in a new epoch."
        )
    first = contents.index(b"\n")
    if (version := int(contents[len(_MAGIC) : first])) > VERSION:
        raise InputError(f"{path} has format {version}, which needs a newer barymesh. Upgrade it.")
    offset = contents.index(b"\n", first + 1) + 1
    facts, layout = json.loads(contents[first:offset])
    state = {}
    for key, dtype, shape in layout:
        state[key] = np.frombuffer(body, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += state[key].nbytes
    return (facts, state) if version == VERSION else from_format_2(facts, state)
