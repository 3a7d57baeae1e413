"""Temporary folders that last as long as the process."""

import atexit
import tempfile
from contextlib import ExitStack
from pathlib import Path

_FOLDERS = ExitStack()
atexit.register(_FOLDERS.close)


def folder() -> Path:
    """A new empty folder."""
    return Path(_FOLDERS.enter_context(tempfile.TemporaryDirectory(prefix="barymesh-")))


def remove_all() -> None:
    """For a process that ends without running its exit handlers, as the commands do."""
    _FOLDERS.close()
