"""What every reader does first: look at the file, and turn any failure into one line."""

import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

from barymesh.errors import BarymeshWarning, InputError


def check_file(path: Path, max_bytes: int | None = None) -> None:
    """Refuse what is not an ordinary file. It is not opened, since a pipe would block for ever."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path.name} does not exist in {path.parent}. Check the path.") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path.name} cannot be opened ({reason(error)}). Check the path."
        ) from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path.name or path} is a folder. Name a file in it.")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path.name} is not an ordinary file. Save its contents to one.")
    if max_bytes is not None and status.st_size > max_bytes:
        raise InputError(
            f"{path.name} has {status.st_size:,} bytes, over the limit of {max_bytes:,}. "
            "Check that it is the right file."
        )


def signature(path: Path) -> bytes:
    """The first bytes of a data file, which tell its format more reliably than its name."""
    check_file(path)
    with reading(path, "data"), path.open("rb") as stream:
        start = stream.read(16)
    if not start:
        raise InputError(f"{path.name} is empty. Export it again.")
    return start


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Report a decoder's failure as bad input. On damaged files they raise nearly any type."""
    try:
        yield
    except (InputError, BarymeshWarning):
        raise
    except PermissionError:
        raise InputError(
            f"{path.name} cannot be opened. Check its permissions, and close it in other programs."
        ) from None
    except MemoryError:
        raise InputError(f"{path.name} does not fit in memory. Use a smaller file.") from None
    except Exception as error:
        raise InputError(
            f"{path.name} cannot be read as {kind} ({reason(error)}). "
            "It may be damaged or cut short: save it again."
        ) from error


def require(package: str, extra: str, path: Path, kind: str) -> None:
    """Say which extra installs the package that reads this `kind` of file, if it is missing."""
    if find_spec(package) is None:
        raise InputError(
            f"{path.name} is {kind}, and reading that needs {package}. "
            f"Install it with: pip install 'barymesh[{extra}]'"
        )


def reason(error: Exception) -> str:
    """A library's error in a few words, to quote in a message."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return shorten(text, 120).rstrip(".") or type(error).__name__


def shorten(text: str, length: int = 40) -> str:
    """Make a file's own text safe to quote in a message of one line."""
    text = "".join(c if c.isprintable() else "?" for c in " ".join(text[: 4 * length].split()))
    return text if len(text) <= length else text[: length - 1] + "…"


def listing(names: Sequence[str], most: int = 20) -> str:
    """The first `most` names, and how many more there are."""
    shown = ", ".join(shorten(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def counted(number: int, noun: str) -> str:
    """A number with its noun, such as "1 row" or "2,000 rows"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"
