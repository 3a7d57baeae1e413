"""Warnings as values: lists of sentences that belong to one call, whatever thread makes it.

Advice and checks return their warnings. A reader finds its own far down in a parser, so it calls
`warn`, which adds to the list of the innermost `collected` block. That list is held in a context
variable, so concurrent calls never see each other's. Only the API and the commands show a warning.
"""

import contextlib
import inspect
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from pathlib import Path

from barymesh.errors import BarymeshWarning

_CURRENT: ContextVar[list[str] | None] = ContextVar("barymesh warnings", default=None)
_FILTERS_LOCK = threading.RLock()


@contextlib.contextmanager
def collected() -> Iterator[list[str]]:
    """The distinct warnings of this block, in order. They go no further by themselves."""
    found: list[str] = []
    token = _CURRENT.set(found)
    try:
        yield found
    finally:
        _CURRENT.reset(token)


def warn(*messages: str) -> None:
    """Add warnings to the innermost `collected` block. Outside any, show them at once."""
    found = _CURRENT.get()
    if found is None:
        show(messages)
    else:
        found.extend(message for message in dict.fromkeys(messages) if message not in found)


def show(messages: Iterable[str]) -> None:
    """Issue each as a `BarymeshWarning`, from the line of the user's program that called us."""
    for message in messages:
        warnings.warn(message, BarymeshWarning, stacklevel=_depth_of_caller())


@contextlib.contextmanager
def library_filters() -> Iterator[None]:
    """A block in which a reader may filter the warnings of the library that it calls.

    Python's filters belong to the whole process, so such blocks take turns. If two overlapped,
    the last to end would put back the other's filters for good.
    """
    with _FILTERS_LOCK, warnings.catch_warnings():
        yield


def _depth_of_caller() -> int:
    """The `stacklevel`, as `show` counts it, of the first frame outside this package."""
    ours = (str(Path(__file__).parent), contextlib.__file__)
    frame = inspect.currentframe()
    depth = 0
    while frame and frame.f_code.co_filename.startswith(ours):
        frame = frame.f_back
        depth += 1
    return depth
