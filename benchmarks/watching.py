"""Memory and disk of a real agent that stays up while a neighbour's data keeps changing."""

from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

import psutil

from barymesh import InputError, load_result
from benchmarks.parties import Parties, free_address, until
from benchmarks.tools import Row, memory_mb, scratch, write_job

_IMPATIENT = """
from barymesh_agent import agent, source
source.SETTLE_SECONDS = 0.0
agent._TICK_SECONDS = 0.01
"""


def _write_rows(path: Path, mean: float) -> None:
    partial_path = path.with_suffix(".new")
    partial_path.write_text("x\n" + "".join(f"{mean + k}\n" for k in range(-10, 11)))
    partial_path.replace(path)


def _has_mean(folder: Path, mean: float) -> bool:
    with suppress(InputError, OSError):
        return bool(abs(load_result(folder).mean()[0] - mean) < 1e-6)
    return False


def _footprint(pid: int, state: Path) -> str:
    sizes = []
    for path in state.rglob("*"):
        with suppress(FileNotFoundError):
            sizes += [path.stat().st_size] if path.is_file() else []
    return (
        f"{memory_mb(pid, 'VmRSS'):.1f} MB of memory, {psutil.Process(pid).num_fds()} open "
        f"files, and {sum(sizes) / 1e3:.0f} kB on disk in {len(sizes)} files"
    )


def many_epochs(epochs: int = 1000) -> Iterator[Row]:
    """Three masked sites, so that every epoch has keys of its own. Each answer is checked."""
    with scratch() as folder, ExitStack() as stack:
        for k in range(3):
            _write_rows(folder / f"{k}.csv", 0)
        measures = [{"kind": "samples", "path": f"{k}.csv"} for k in range(3)]
        privacy = {"masked": True, "allow_differences": True}
        job = write_job(folder, {"kind": "free"}, measures, privacy=privacy)
        parties = Parties(job, free_address(), stack)
        parties.coordinator()
        watched, *_ = [parties.agent(n, "--watch", prelude=_IMPATIENT) for n in parties.names]
        state = folder / parties.names[0]
        for epoch in range(1, epochs + 1):
            _write_rows(folder / "0.csv", 3 * epoch)
            until(partial(_has_mean, state / "result", epoch))
            if epoch in (epochs // 10, epochs // 2, epochs):
                yield Row(f"a watching agent at epoch {epoch:,}", _footprint(watched.pid, state))
