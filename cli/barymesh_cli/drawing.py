"""Pictures from the command line, which owns its process and so may set matplotlib up."""

import logging
import os
import shutil
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from barymesh.reports import rendering
from barymesh.reports.inputs import RunInputs
from barymesh.results.result import RunResult
from barymesh_cli import result_io
from barymesh_cli.exits import CommandError
from barymesh_cli.importing import without_collecting
from barymesh_files import replacing

_SUFFIXES = (".html", ".png")


def load_matplotlib() -> None:
    """Import it without its remarks on fonts and caches, and leave no temporary folder behind."""
    if "matplotlib.figure" in sys.modules:
        return
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    # A notebook passes its backend on to commands, which may lack it. None is needed.
    os.environ.pop("MPLBACKEND", None)
    given = os.environ.get("MPLCONFIGDIR")
    # With nowhere at all to write it fails. Drawing then says so, and the result is kept.
    with without_collecting(), suppress(OSError):
        import matplotlib.figure  # noqa: F401
    # With a read-only home it makes a cache to remove at exit, and `main` skips exit handlers.
    if (made := os.environ.get("MPLCONFIGDIR")) and made != given:
        shutil.rmtree(made, ignore_errors=True)


def check_target(flag: str, path: Path, *, force: bool, inputs: Sequence[Path]) -> None:
    """Refuse a name that says no format, or a file that must stay."""
    if path.suffix.lower() not in _SUFFIXES:
        raise CommandError(f"{flag}: {path} ends in neither .html nor .png. Use one of those.")
    try:
        result_io.check_free(path, force=force, inputs=inputs)
    except CommandError as error:
        raise CommandError(str(error).replace("--out", flag, 1)) from None


def write(
    result: RunResult,
    source: RunInputs,
    flag: str,
    path: Path,
    *,
    force: bool,
    inputs: Sequence[Path],
) -> None:
    """The report or the picture, as the name's ending says."""
    load_matplotlib()
    if path.suffix.lower() == ".png":
        contents = rendering.figure(result, source).png()
    else:
        contents = rendering.page_and_figure(result, source)[0].encode(errors="replace")
    try:
        with replacing(path) as partial:
            partial.write_bytes(contents)
            check_target(flag, path, force=force, inputs=inputs)
    except OSError as error:
        raise CommandError(
            f"{flag}: cannot write {path}: {error.strerror or error}. Choose another place."
        ) from None
