"""Small JSON files that carry a version, and that a crash or a power cut leaves whole."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, TypeVar

import msgspec

from barymesh_files import private, sync_folder, writing
from barymesh_proto.errors import SetupError

VERSION = 1


class Stored(msgspec.Struct, kw_only=True):
    version: int = VERSION


S = TypeVar("S", bound=Stored)


def read(path: Path, kind: type[S]) -> S | None:
    """The file's contents, or None if there is no such file."""
    try:
        contents = path.read_bytes()
        if (version := msgspec.json.decode(contents, type=Stored).version) > VERSION:
            raise SetupError(f"{path} has format {version}, which needs a newer barymesh.")
        return msgspec.json.decode(contents, type=kind)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise SetupError(f"{path}: {error.strerror}. Mend its permissions.") from None
    except (msgspec.MsgspecError, UnicodeError):
        raise SetupError(f"{path} is damaged. Restore it from a backup.") from None


def write(path: Path, contents: Stored | bytes) -> None:
    """Replace the file all at once."""
    if isinstance(contents, Stored):
        contents = msgspec.json.format(msgspec.json.encode(contents), indent=1) + b"\n"
    with replacing(path) as file:
        file.write(contents)


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A private file to fill, which takes the place of `path` once it is whole and on disk."""
    with _explained(path):
        make_folder(path.parent)
        with writing(path, opener=_private) as file:
            yield file


def make_folder(folder: Path) -> None:
    """Make the folder and its parents, for their owner alone."""
    if not folder.is_dir():
        make_folder(folder.parent)
        with _explained(folder):
            folder.mkdir(mode=0o700, exist_ok=True)
            _hand_over(folder)
            sync_folder(folder.parent)


@contextmanager
def locked(path: Path, *, if_taken: str | None = None) -> Iterator[None]:
    """Hold a lock file. Wait for it, unless there is a message to raise `if_taken`."""
    with _explained(path):
        make_folder(path.parent)
        file = open(path, "ab", opener=_private)  # noqa: SIM115
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | (fcntl.LOCK_NB if if_taken else 0))
        except BlockingIOError:
            raise SetupError(if_taken) from None
        yield


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise SetupError(
            f"{path} cannot be written: {error.strerror}. Make room, or mend the folder."
        ) from None


def _private(path: str, flags: int) -> int:
    handle = private(path, flags)
    _hand_over(Path(path))
    return handle


def _hand_over(path: Path) -> None:
    """What root makes, as by `sudo barymesh approve`, must open for the folder's owner."""
    if os.geteuid() == 0 and (folder := path.parent.stat()).st_uid:
        os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)
