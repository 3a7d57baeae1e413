"""Child processes that run barymesh commands, and that end when their parent does."""

import json
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

PYTHON = (sys.executable, "-P", "-m")

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_GRACE_SECONDS = 10.0


def share_cores(processes: int) -> dict[str, str]:
    """An environment in which so many processes do not each start a BLAS thread for every core."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    return dict.fromkeys(_THREAD_VARIABLES, str(max(1, cores // processes))) | dict(os.environ)


class _Adopted:
    """A child that another process began, with as much of `Popen`'s interface as is needed."""

    def __init__(self, pid: int) -> None:
        self._pid = pid
        self._code: int | None = None

    def poll(self) -> int | None:
        return self._collect(os.WNOHANG)

    def wait(self) -> int | None:
        return self._collect(0)

    def _collect(self, options: int) -> int | None:
        if self._code is None:
            try:
                ended, status = os.waitpid(self._pid, options)
            except ChildProcessError:
                # Where SIGCHLD is ignored no status is kept, and `Popen` too says 0.
                ended, status = self._pid, 0
            self._code = os.waitstatus_to_exitcode(status) if ended else None
        return self._code

    def send_signal(self, number: int) -> None:
        # Once it has been waited for, its number may be another process's.
        if self.poll() is None:
            with suppress(ProcessLookupError):
                os.kill(self._pid, number)


class Child:
    def __init__(self, arguments: Sequence[object], log: Path, env: dict[str, str], stdin: int):
        """`stdin` is the reading end of a pipe. The child stops when the other end closes."""
        self.arguments = [*map(str, arguments), "--log-format", "json", "--stop-with-stdin"]
        self.command = [*PYTHON, "barymesh_cli", *self.arguments]
        self.log = log
        self.env = env
        self.stdin = stdin
        self.process: subprocess.Popen[bytes] | _Adopted | None = None
        self.restarts = -1
        self._read = self.log.stat().st_size if self.log.exists() else 0

    def start(self) -> None:
        with self.log.open("ab") as log:
            # In a session of its own, Ctrl-C reaches the parent alone, which stops all in order.
            self.process = subprocess.Popen(
                self.command,
                stdin=self.stdin,
                stdout=log,
                stderr=log,
                env=self.env,
                start_new_session=True,
            )
        self.restarts += 1

    def adopt(self, pid: int) -> None:
        """Take a process that runs this command, and is a child of this one, for its start."""
        self.process = _Adopted(pid)
        self.restarts += 1

    def exit_code(self) -> int | None:
        return self.process.poll() if self.process else None

    def new_complaints(self) -> list[str]:
        """The warnings and errors that it has logged since the last call."""
        with self.log.open("rb") as log:
            log.seek(self._read)
            lines = log.read().rpartition(b"\n")[0]
        self._read += len(lines)
        complaints = []
        for line in lines.splitlines():
            with suppress(ValueError, KeyError, TypeError):
                if (entry := json.loads(line))["level"] != "info":
                    complaints.append(str(entry["message"]))
        return complaints

    def last_error(self) -> str:
        lines = self.log.read_text(errors="replace").splitlines()
        for line in reversed(lines):
            with suppress(ValueError, KeyError, TypeError):
                if (entry := json.loads(line))["level"] == "error":
                    return str(entry["message"])
        return f"{lines[-1] if lines else 'it ended without a word'}. See {self.log}"


def stop_all(children: Iterable[Child], *, save: bool) -> None:
    """End the children and wait for them. With `save`, agents first write a checkpoint."""
    running = [child.process for child in children if child.process]
    try:
        if save:
            for process in running:
                process.send_signal(signal.SIGTERM)
                process.send_signal(signal.SIGCONT)
            end = time.monotonic() + _GRACE_SECONDS
            while time.monotonic() < end and any(each.poll() is None for each in running):
                time.sleep(0.01)
    finally:
        for process in running:
            process.send_signal(signal.SIGKILL)
        for process in running:
            process.wait()
