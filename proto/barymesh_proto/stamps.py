"""Noticing that files have changed, without reading them."""

from collections.abc import Iterable
from pathlib import Path

Stamp = tuple[tuple[object, ...], ...]


def stamp_of(paths: Iterable[Path]) -> Stamp:
    """Differs after any of the files is written, replaced or removed. Links are followed."""
    return tuple(map(_of_file, paths))


def _of_file(path: Path) -> tuple[object, ...]:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return (path,)
    return path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
