"""Telling the files that barymesh wrote from everyone else's, by records of their digests."""

import hashlib
import json
import os
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath

from barymesh.errors import InputError
from barymesh_files import writing

Record = Mapping[str, Iterable[str]]
"""By path within a folder, the SHA-256 digests of what barymesh has put, or will put, there."""

_RECORD_KEY = "written by barymesh"


def digest(path: Path) -> str:
    """The SHA-256 of a file, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_plain_file(folder: Path, name: str) -> bool:
    """Whether `name` is an ordinary file within the folder, reached through no link."""
    relative = PurePosixPath(name)
    if relative.is_absolute() or ".." in relative.parts or _blocked_parent(folder, name):
        return False
    try:
        return stat.S_ISREG((folder / name).lstat().st_mode)
    except (OSError, ValueError):
        return False


def unchanged(folder: Path, record: Record) -> dict[str, str]:
    """Those files of the record that still hold what barymesh wrote, with their digests."""
    found = {}
    for name, digests in record.items():
        if is_plain_file(folder, name):
            with suppress(OSError):
                present = digest(folder / name)
                # A power cut can leave a file that was just written empty.
                if present in digests or not (folder / name).stat().st_size:
                    found[name] = present
    return found


def obstacle(folder: Path, name: str, ours: Mapping[str, str]) -> Path | None:
    """What is not barymesh's and stands in the way of writing `name`, if anything does."""
    if parent := _blocked_parent(folder, name):
        return parent
    return folder / name if name not in ours and os.path.lexists(folder / name) else None


def _blocked_parent(folder: Path, name: str) -> Path | None:
    for parent in reversed(PurePosixPath(name).parents[:-1]):
        path = folder / parent
        if os.path.lexists(path) and not stat.S_ISDIR(path.lstat().st_mode):
            return path
    return None


class Inputs:
    """Files that are read, known under any of their names, also if they are not there yet."""

    def __init__(self, paths: Iterable[Path]) -> None:
        self._marks = {mark for path in set(paths) for mark in _marks(path)}

    def __contains__(self, path: Path) -> bool:
        return bool(self._marks) and not self._marks.isdisjoint(_marks(path))


def _marks(path: Path) -> list[object]:
    marks: list[object] = [os.path.realpath(path)]
    with suppress(OSError):
        found = path.stat()
        if found.st_ino:
            marks.append((found.st_dev, found.st_ino))
    return marks


def read_record(path: Path) -> dict[str, list[str]] | None:
    """The record at `path`, or None if nothing is there. Anything else there is refused."""
    if not os.path.lexists(path):
        return None
    if is_plain_file(path.parent, path.name):
        with suppress(ValueError, LookupError, TypeError, AttributeError):
            record = json.loads(path.read_bytes())[_RECORD_KEY]
            return {name: digests.split() for name, digests in record.items()}
    raise InputError(
        f"{path} is not barymesh's record of its files, and would be replaced. "
        "Move it, or choose another folder."
    )


def write_record(path: Path, *versions: Mapping[str, str]) -> None:
    """Record that each file is barymesh's while it has its digest in any of the versions."""
    names = sorted({name for version in versions for name in version})
    record = {n: " ".join(sorted({v[n] for v in versions if n in v})) for n in names}
    with writing(path) as file:
        file.write(json.dumps({_RECORD_KEY: record}, indent=1).encode() + b"\n")


@contextmanager
def holding(folder: Path, *, shared: bool = False) -> Iterator[None]:
    """Wait for any writer and keep others out, where the file system can lock a folder."""
    handle = None
    try:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
                fcntl.flock(handle, fcntl.LOCK_SH if shared else fcntl.LOCK_EX)
        yield
    finally:
        if handle is not None:
            os.close(handle)
