"""A process that imports an agent's modules once, forks all the agents of a local run, and ends.

Importing is over half of a small agent's work. `forking.py` is the other side: it writes a plan to
standard input, and reads a line for each agent from standard output. No data or key is read here,
and gRPC is not started, so the agents share nothing but code.
"""

import importlib
import json
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from barymesh_cli.importing import without_collecting
from barymesh_cli.main import main

_AGENT_MODULES = ("barymesh_cli.commands.agent", "barymesh_proto.network.keyring")
_ARG_START = 45
"""Among the fields that follow the name in /proc/self/stat. See proc_pid_stat(5)."""


def _fork_agents() -> None:
    plan = json.load(sys.stdin)
    with without_collecting():
        for name in (*_AGENT_MODULES, *plan["modules"]):
            importlib.import_module(name)
    for number, child in enumerate(plan["children"]):
        if os.fork() == 0:
            os.write(sys.stdout.fileno(), b"%d %d\n" % (number, os.getpid()))
            _detach(child["log"], plan["stdin"])
            _show_as(child["command"])
            sys.argv[1:] = child["arguments"]
            main()
    os._exit(0)


def _detach(log: str, stdin: int) -> None:
    """Take the session and the streams that an agent has when it is started afresh."""
    os.setsid()
    os.dup2(stdin, sys.stdin.fileno())
    os.close(stdin)
    with Path(log).open("ab") as file:
        os.dup2(file.fileno(), sys.stdout.fileno())
        os.dup2(file.fileno(), sys.stderr.fileno())


def _show_as(command: Sequence[str]) -> None:
    """Let `ps` tell the agents apart, by writing over the starter's own, longer command line."""
    with suppress(OSError), Path("/proc/self/mem").open("r+b", buffering=0) as memory:
        fields = Path("/proc/self/stat").read_bytes().rpartition(b")")[2].split()
        start, end = map(int, fields[_ARG_START : _ARG_START + 2])
        words = b"\0".join(map(os.fsencode, command))
        if len(words) < end - start:
            memory.seek(start)
            memory.write(words.ljust(end - start, b"\0"))


if __name__ == "__main__":
    _fork_agents()
