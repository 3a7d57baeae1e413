"""barymesh status"""

import argparse
import asyncio
import json
from typing import Any

from barymesh_cli import console, remote
from barymesh_cli.exits import Exit
from barymesh_proto.network.channels import one_line
from barymesh_proto.v1.agent_pb2 import Status

Row = dict[str, Any]

_UNREACHABLE = "unreachable"


def configure(parser: argparse.ArgumentParser) -> None:
    remote.configure(parser)
    parser.add_argument("--json", action="store_true", help="print JSON, not a table")


def execute(arguments: argparse.Namespace) -> Exit:
    rows = asyncio.run(_ask_all(remote.Remote(arguments)))
    holding_up = _holding_up(rows)
    if arguments.json:
        print(json.dumps({"version": 1, "agents": rows, "holding_up": holding_up}, indent=1))
    else:
        _print_table(rows)
        if holding_up:
            print(one_line(f"The job is waiting for {', '.join(holding_up)}."), flush=True)
        for row in rows.values():
            if "problem" in row:
                console.warn(row["problem"])
    return Exit.PEER_LOST if any("problem" in row for row in rows.values()) else Exit.OK


async def _ask_all(agents: remote.Remote) -> dict[str, Row]:
    async def ask(name: str, address: str) -> Row:
        try:
            return {"address": address, **_row(await agents.status(name, address))}
        except remote.NotYetError as error:
            return {"address": address, "phase": _UNREACHABLE, "problem": str(error)}

    addresses = await agents.addresses()
    rows = await asyncio.gather(*(ask(*entry) for entry in addresses.items()))
    return dict(zip(addresses, rows, strict=True))


def _row(status: Status) -> Row:
    checked, waits = status.HasField("disagreement"), status.waiting_seconds > 0
    plain = ("phase", "round", "max_rounds", "tolerance", "restarts", "waiting_seconds")
    return {
        **{key: getattr(status, key) for key in (*plain, "bytes_sent", "bytes_received")},
        "disagreement": status.disagreement if checked else None,
        "consensus": status.consensus if checked else None,
        "waiting_for": [link.name for link in status.links if waits and link.waited_for],
        "links": {
            link.name: {
                "state": "done" if link.done else "up" if link.connected else "down",
                "problem": link.problem,
            }
            for link in status.links
        },
    }


def _holding_up(rows: dict[str, Row]) -> list[str]:
    """Where the waiting ends: agents that are waited for, and wait for nobody or are cut off."""
    names = set()
    for row in rows.values():
        for other in row.get("waiting_for", ()):
            if row["links"][other]["state"] == "down" or not rows.get(other, {}).get("waiting_for"):
                names.add(other)
    return sorted(names)


def _cells(name: str, row: Row) -> list[str]:
    if row["phase"] == _UNREACHABLE:
        return [name, _UNREACHABLE, *"-----"]
    down = [other for other, link in row["links"].items() if link["state"] == "down"]
    links = f"{len(row['links']) - len(down)}/{len(row['links'])}"
    waiting = f"{', '.join(row['waiting_for'])} ({row['waiting_seconds']:.1f} s)"
    return [
        name,
        row["phase"],
        str(row["round"]),
        *("-" if row[key] is None else f"{row[key]:.1e}" for key in ("disagreement", "consensus")),
        f"{links}, down: {', '.join(down)}" if down else links,
        waiting if row["waiting_for"] else "-",
    ]


def _print_table(rows: dict[str, Row]) -> None:
    table = [["AGENT", "PHASE", "ROUND", "DISAGREEMENT", "CONSENSUS", "LINKS", "WAITING FOR"]]
    table += [[one_line(cell) for cell in _cells(name, row)] for name, row in rows.items()]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        print("  ".join(map(str.ljust, cells, widths)).rstrip(), flush=True)
