"""Compose's `results` service: wait for the job, and write its results as the host's user.

Only root can take over the folder that the engine made, so this starts as root. It gives that up
before it opens a connection.
"""

import argparse
import asyncio
import os
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path

from barymesh.errors import InputError
from barymesh.results.result import RunResult
from barymesh_cli import console, solving
from barymesh_cli.collecting import Collector
from barymesh_cli.exits import CommandError, Exit
from barymesh_cli.remote import NotYetError, Remote
from barymesh_deploy.conventions import CONFIG
from barymesh_proto.errors import SetupError
from barymesh_proto.network.channels import one_line
from barymesh_proto.network.identity import FILES
from barymesh_proto.v1.agent_pb2 import Status

_KEYS, _RESULTS = Path("/tmp/keys"), Path("results")
_YEAR = 365 * 86_400
_LOOK_SECONDS = 2.0


def _become_owner_of(path: Path) -> None:
    owner = path.stat()
    _KEYS.mkdir(mode=0o700)
    for name in FILES:
        shutil.copyfile(Path(CONFIG, name), _KEYS / name)
    for mine in (_KEYS, *_KEYS.iterdir()):
        os.chown(mine, owner.st_uid, owner.st_gid)
    if _RESULTS.stat().st_uid == 0 and owner.st_uid != 0:
        os.chown(_RESULTS, owner.st_uid, owner.st_gid)
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)


def dead_end(statuses: list[Status], *, everyone: bool) -> str | None:
    """Why waiting will not bring the answer to the present files. `everyone` has answered."""
    for status in statuses:
        if status.problem and not status.outdated and status.phase not in ("failed", "blocked"):
            return f"{status.name}: {one_line(status.problem)} Mend them, and run `up` again."
    # An absent site may yet come and lift the block.
    blocked = [s for s in statuses if s.phase == "blocked" and not s.absent and not s.outdated]
    if everyone and blocked == statuses and len({s.epoch for s in blocked}) == 1:
        return (
            f"epoch {blocked[0].epoch} has no answer: {one_line(blocked[0].problem)}. To delete "
            "the checkpoints: docker compose stop && docker compose run --rm forget"
        )
    return None


async def _refuse_dead_end(agents: Remote) -> None:
    with suppress(NotYetError):
        addresses = await agents.addresses()
        asked = (agents.status(name, address) for name, address in addresses.items())
        replies = await asyncio.gather(*asked, return_exceptions=True)
        statuses = [reply for reply in replies if isinstance(reply, Status)]
        if reason := dead_end(statuses, everyone=len(statuses) == len(replies)):
            raise CommandError(f"{_RESULTS}/ is not renewed. {reason}")


async def _answer(coordinator: str) -> RunResult:
    whom = argparse.Namespace(coordinator=coordinator, agent=[], certs=_KEYS, insecure=False)
    agents = Remote(whom)
    collecting = asyncio.create_task(Collector(agents, None, everyone=True).collect(_YEAR))
    while not collecting.done():
        await asyncio.wait([collecting], timeout=_LOOK_SECONDS)
        await _refuse_dead_end(agents)
    return collecting.result()


def _collect(coordinator: str) -> Exit:
    try:
        solving.check_out(_RESULTS)
        return solving.finish(asyncio.run(_answer(coordinator)), _RESULTS, quiet=False)
    except (CommandError, InputError, SetupError) as error:
        console.error(str(error))
        return error.code if isinstance(error, CommandError) else Exit.BAD_INPUT


if __name__ == "__main__":
    # A container's first process ignores signals for which it has no handler.
    signal.signal(signal.SIGTERM, lambda *_: os._exit(Exit.TERMINATED))
    _become_owner_of(Path("/owned"))
    sys.exit(_collect(sys.argv[1]))
