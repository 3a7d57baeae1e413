"""barymesh result"""

import argparse
import asyncio
import time
from pathlib import Path

import numpy as np

from barymesh.results.result import Result, merge
from barymesh.results.store import from_parts
from barymesh_cli import flags, remote, solving
from barymesh_cli.exits import CommandError, Exit


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="where the results go")
    remote.configure(parser)
    add("--all", action="store_true", help="merge every agent's result; by default one is enough")
    add("--wait", type=flags.positive, default=0, metavar="SECONDS", help="for the job to end")


def execute(arguments: argparse.Namespace) -> Exit:
    solving.check_out(arguments.out)
    agents = remote.Remote(arguments)
    results = asyncio.run(_collect(agents, arguments.wait, everyone=arguments.all))
    return solving.finish(merge(results), arguments.out, quiet=False)


async def _collect(agents: remote.Remote, seconds: float, *, everyone: bool) -> list[Result]:
    end, pause = time.monotonic() + seconds, 0.2
    found: dict[str, Result] = {}
    while True:
        try:
            addresses = await agents.addresses()
            if not everyone:
                return [await _from_any(agents, addresses)]
            for name, address in addresses.items():
                if name not in found:
                    found[name] = await _fetch(agents, name, address)
            return list(found.values())
        except remote.NotYetError:
            if time.monotonic() >= end:
                raise
        await asyncio.sleep(min(pause, end - time.monotonic()))
        pause = min(1.5 * pause, 3.0)


async def _from_any(agents: remote.Remote, addresses: dict[str, str]) -> Result:
    problems = []
    for name, address in addresses.items():
        try:
            return await _fetch(agents, name, address)
        except remote.NotYetError as error:
            problems.append(error)
    # That the job has not ended says more than that one agent is away.
    raise min(problems, key=lambda error: error.code)


async def _fetch(agents: remote.Remote, name: str, address: str) -> Result:
    try:
        summary, arrays = await agents.result(name, address)
        return from_parts(
            summary, lambda k: np.frombuffer(arrays[k], "<f8") if k in arrays else None
        )
    except (ValueError, LookupError, TypeError) as error:
        raise CommandError(f"{name} sent a result that cannot be read: {error}") from None
