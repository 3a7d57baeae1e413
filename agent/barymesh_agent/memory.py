"""Keeping an agent's resident size near what it uses."""

import ctypes
import sys

_FROM_POINTS = 1 << 21
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def return_large_blocks(points: int) -> None:
    """On a support this large, have glibc unmap each message when it is freed. See mallopt(3).

    By default every thread's heap keeps such blocks, which for a brain volume adds 100 MB.
    """
    if points < _FROM_POINTS or sys.platform != "linux":
        return
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_MMAP_THRESHOLD, 4 << 20)
        mallopt(_M_TRIM_THRESHOLD, 8 << 20)
