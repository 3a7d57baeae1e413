"""Starting many agents at once, as forks of one process, which `starter.py` is."""

import ctypes
import json
import os
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from barymesh_cli.children import PYTHON, Child

_SET_CHILD_SUBREAPER = 36
_READERS = ("barymesh.formats.", "numpy.ma.", "PIL.")
"""Agents will need those of these modules that checking their data has needed here."""


def start(agents: Sequence[Child]) -> None:
    """They share an environment and a standard input. One that cannot be forked starts afresh."""
    # On macOS, system libraries are not safe after a fork.
    if len(agents) > 1 and sys.platform == "linux":
        with suppress(OSError), _adopting_orphans():
            _fork(agents)
    for agent in agents:
        if agent.process is None:
            agent.start()


@contextmanager
def _adopting_orphans() -> Iterator[None]:
    """When the starter ends, its forks become children of this process. See prctl(2)."""
    prctl = ctypes.CDLL(None).prctl
    if prctl(_SET_CHILD_SUBREAPER, ctypes.c_ulong(1)):
        raise OSError
    try:
        yield
    finally:
        prctl(_SET_CHILD_SUBREAPER, ctypes.c_ulong(0))


def _fork(agents: Sequence[Child]) -> None:
    first = agents[0]
    plan = {
        "modules": [name for name in list(sys.modules) if name.startswith(_READERS)],
        "stdin": first.stdin,
        "children": [
            {"command": each.command, "arguments": each.arguments, "log": str(each.log)}
            for each in agents
        ],
    }
    # These are not read. They make room for each agent's own.
    longest = max((each.arguments for each in agents), key=lambda a: len(os.fsencode(" ".join(a))))
    with subprocess.Popen(
        [*PYTHON, "barymesh_cli.starter", *longest],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        pass_fds=[first.stdin],
        env=first.env,
        start_new_session=True,
    ) as starter:
        assert starter.stdin is not None
        assert starter.stdout is not None
        try:
            with starter.stdin:
                starter.stdin.write(json.dumps(plan).encode())
            starter.wait()
        finally:
            # After an interruption too, every agent that has begun must be known, to be stopped.
            # So nothing is read earlier: an interruption could lose a line that had just come.
            starter.kill()
            starter.wait()
            for line in starter.stdout:
                number, pid = map(int, line.split())
                agents[number].adopt(pid)
