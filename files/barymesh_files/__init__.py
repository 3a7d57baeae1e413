"""Replacing a file all at once, so that a crash leaves either the old one or the new one.

Every other package needs this, the coordinator's and the hub's too, so it imports none of them.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

Opener = Callable[[str, int], int]


@contextmanager
def replacing(path: Path, partial: Path | None = None) -> Iterator[Path]:
    """A path to write to, which takes the place of `path` only when the block ends without error.

    By default it has a random name. With one writer, a fixed `partial` is better for large files,
    since each write then replaces whatever a killed process left behind.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = partial or path.with_name(f".partial-{os.urandom(8).hex()}")
    try:
        yield partial
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def writing(
    path: Path, *, partial: Path | None = None, opener: Opener | None = None, durable: bool = True
) -> Iterator[IO[bytes]]:
    """As `replacing`, but an open file. If `durable`, a power cut afterwards cannot undo it."""
    with replacing(path, partial) as new, open(new, "wb", opener=opener) as file:
        yield file
        if durable:
            file.flush()
            os.fsync(file.fileno())
    if durable:
        sync_folder(path.parent)


def private(path: str, flags: int) -> int:
    """An `Opener` of files that only their owner may read."""
    return os.open(path, flags | os.O_NOFOLLOW, 0o600)


def sync_folder(path: Path) -> None:
    """Make the folder's list of names safe from a power cut."""
    folder = os.open(path, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
