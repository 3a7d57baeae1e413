"""Exit codes. docs/running.md lists them."""

from enum import IntEnum


class Exit(IntEnum):
    OK = 0
    CRASHED = 1
    BAD_INPUT = 2
    UNCONVERGED = 3
    PEER_LOST = 4
    INTERRUPTED = 130
    TERMINATED = 143


class CommandError(Exception):
    """Ends a command with one line and this code."""

    def __init__(self, message: str, code: Exit = Exit.BAD_INPUT) -> None:
        super().__init__(message)
        self.code = code
