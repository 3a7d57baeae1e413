"""Keeping a process that stands for months as small as it is between questions."""

import ctypes
import gc
import sys

_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None


def release() -> None:
    """Free what an ended question has left, and have glibc return it. See malloc_trim(3).

    A run's objects refer to each other, and the collector does not count their buffers.
    """
    gc.collect()
    if trim := getattr(_LIBC, "malloc_trim", None):
        trim(0)
