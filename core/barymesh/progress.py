"""A line of progress for calls from Python that turn out to be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from barymesh.model.settings import Settings
from barymesh.protocol.engine import Engine

_PATIENCE_SECONDS = 2.0
_REFRESH_SECONDS = 0.25
_WIDTH = 79


def _is_watched() -> bool:
    """On a terminal or in a notebook, and not into a log."""
    stream = sys.stderr
    if stream is None or getattr(stream, "closed", False):
        return False
    is_notebook = type(stream).__module__.startswith("ipykernel")
    return is_notebook or (hasattr(stream, "isatty") and stream.isatty())


@contextmanager
def progress(settings: Settings) -> Iterator[Callable[[Engine], None] | None]:
    """What to call after each round, if anybody is watching. The line is wiped at the end."""
    began = time.monotonic()
    due = began + _PATIENCE_SECONDS
    is_shown = False

    def show(engine: Engine) -> None:
        nonlocal due, is_shown
        if (now := time.monotonic()) < due:
            return
        due = now + _REFRESH_SECONDS
        is_shown = True
        line = f"barymesh: round {engine.round:,} after {now - began:.0f} s"
        if checks := engine.checks:
            line += f", error {checks[-1].error:.1e}, to reach {settings.tolerance:g}"
        print(f"\r{line:{_WIDTH}}", end="", file=sys.stderr, flush=True)

    try:
        yield show if _is_watched() else None
    finally:
        if is_shown:
            print(f"\r{'':{_WIDTH}}\r", end="", file=sys.stderr, flush=True)
