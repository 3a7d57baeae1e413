"""Questions to standing nodes: the time beside `barymesh run`, and memory over many of them."""

import subprocess
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psutil

from barymesh import BarymeshWarning, load_result
from barymesh_federation import ask
from barymesh_federation.hub.folder import HubFolder
from barymesh_federation.joining import join
from benchmarks.parties import free_address, until
from benchmarks.tools import Row, best_seconds, memory_mb, scratch, write_job

_SITES = ("agent-0", "agent-1", "agent-2")
_ROWS = 2000
_GROUPS = 10
_COMMAND = (sys.executable, "-m", "barymesh_cli")
_NODE_FILE = "datasets: {rows: {path: rows.csv, columns: [x, group]}}\npolicy: {approve: auto}\n"


def _values(site: int) -> np.ndarray:
    return np.random.default_rng(site).normal(10 + site, 1 + site / 4, _ROWS).round(6)


@contextmanager
def _standing(folder: Path) -> Iterator[dict[str, int]]:
    """A hub, three nodes and the analyst `ana`. Gives each process's id."""
    with ExitStack() as stack:

        def start(name: str, *words: str) -> int:
            with (folder / f"{name}.log").open("w") as log:
                process = subprocess.Popen([*_COMMAND, *words], stderr=log, cwd=folder)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process.pid

        started = {"hub": start("hub", "hub", "hub", "--address", free_address())}
        hub = HubFolder(folder / "hub")
        join(hub.invite("ana", is_analyst=True, seconds=600), folder / "ana")
        for k, name in enumerate(_SITES):
            join(hub.invite(name, is_analyst=False, seconds=600), folder / name)
            rows = "".join(f"{x},{j % _GROUPS}\n" for j, x in enumerate(_values(k)))
            (folder / name / "rows.csv").write_text(f"x,group\n{rows}")
            (folder / name / "node.yaml").write_text(_NODE_FILE)
            started[name] = start(name, "node", name)
        for name in _SITES:
            until(partial(_is_connected, folder / f"{name}.log"))
        yield started


def _is_connected(log: Path) -> bool:
    return "connected to the hub" in log.read_text()


def second_question(repeats: int = 3) -> Iterator[Row]:
    """Both commands are timed whole, from their start to the written report."""
    with scratch() as folder, _standing(folder):
        measures = [{"kind": "samples", "path": f"{n}/rows.csv", "columns": ["x"]} for n in _SITES]
        job = write_job(folder, {"kind": "free"}, measures, privacy={"masked": True})

        def command(*words: object) -> None:
            line = [*_COMMAND, *map(str, words), "--quiet"]
            subprocess.run(line, check=True, cwd=folder, capture_output=True)

        asked = partial(command, "ask", "ana", "rows", "--columns", "x", "--out", "asked")
        asked()
        ran = partial(command, "run", job, "--out", "ran")
        asking, running = best_seconds(asked, ran, repeats=repeats)
        answer, expected = (load_result(folder / out).points for out in ("asked", "ran"))
        if not np.array_equal(answer, expected):
            raise RuntimeError("the question's answer is not the run's")
    yield Row(
        f"a second one-column question to three standing nodes of {_ROWS:,} rows",
        f"{asking:.2f} s, which is {asking / running:.2f} times the {running:.2f} s of "
        "`barymesh run`",
    )


def many_questions(questions: int = 500) -> Iterator[Row]:
    """The filter changes from one question to the next, and each answer is checked."""
    with scratch() as folder, _standing(folder) as started, warnings.catch_warnings():
        warnings.simplefilter("ignore", BarymeshWarning)
        for number in range(1, questions + 1):
            group = number % _GROUPS
            result = ask(folder / "ana", "rows", ["x"], where={"group": group}, wait=120)
            right = np.mean([_values(k)[group::_GROUPS] for k in range(len(_SITES))])
            if abs(result.mean()[0] - right) > 1e-6:
                raise RuntimeError(f"question {number} has a wrong answer")
            if number in (questions // 10, questions // 2, questions):
                node, hub = (_footprint(started[name]) for name in (_SITES[0], "hub"))
                yield Row(f"after question {number:,}", f"a node has {node}; the hub has {hub}")


def _footprint(pid: int) -> str:
    process = psutil.Process(pid)
    return (
        f"{memory_mb(pid, 'VmRSS'):.1f} MB of memory, {process.num_fds()} open files and "
        f"{process.num_threads()} threads"
    )
