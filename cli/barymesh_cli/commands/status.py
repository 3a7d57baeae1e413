"""barymesh status"""

import argparse
import asyncio
import json
from typing import Any

from barymesh_cli import console, remote, troubles
from barymesh_cli.exits import Exit
from barymesh_proto.network.channels import one_line
from barymesh_proto.standing import OUTDATED, UNKNOWN
from barymesh_proto.v1.agent_pb2 import LinkStatus, Status

Row = dict[str, Any]

_UNREACHABLE = "unreachable"
_OUT = (_UNREACHABLE, "failed")


def configure(parser: argparse.ArgumentParser) -> None:
    remote.configure(parser)
    parser.add_argument("--json", action="store_true", help="Print JSON in place of the table.")


def execute(arguments: argparse.Namespace) -> Exit:
    agents = remote.Remote(arguments)
    rows, statuses = asyncio.run(_ask_all(agents))
    listed = {name: agent for name, agent in agents.listed.items() if name in rows}
    holding_up = _holding_up(rows)
    obstacles = troubles.of_standing(listed, OUTDATED) + troubles.mismatches(statuses)
    warnings = [
        *obstacles,
        *troubles.of_standing(listed, UNKNOWN),
        *troubles.qualifications(statuses),
    ]
    if arguments.json:
        report = {"version": 1, "agents": rows, "holding_up": holding_up, "warnings": warnings}
        print(json.dumps(report, indent=1))
    else:
        _print_table(rows)
        if holding_up:
            print(one_line(f"The job is waiting for {', '.join(holding_up)}."), flush=True)
        problems = [row["problem"] for row in rows.values() if "problem" in row]
        unsaid = [each for each in warnings if not any(each in said for said in problems)]
        for warning in (*problems, *unsaid):
            console.warn(warning)
    is_stuck = obstacles or any(row["phase"] in (*_OUT, "blocked") for row in rows.values())
    return Exit.PEER_LOST if is_stuck else Exit.OK


async def _ask_all(agents: remote.Remote) -> tuple[dict[str, Row], list[Status]]:
    """A row for every agent, and the replies of those that answered."""
    statuses = []

    async def ask(name: str, address: str) -> Row:
        try:
            status = await agents.status(name, address)
        except remote.NotYetError as error:
            return {"address": address, "phase": _UNREACHABLE, "problem": str(error)}
        statuses.append(status)
        return {"address": address, **_row(status)}

    addresses = await agents.addresses()
    rows = await asyncio.gather(*(ask(*entry) for entry in addresses.items()))
    return dict(zip(addresses, rows, strict=True)), sorted(statuses, key=lambda s: s.name)


def _row(status: Status) -> Row:
    checked, waits = status.HasField("disagreement"), status.waiting_seconds > 0
    plain = ("phase", "round", "max_rounds", "tolerance", "restarts", "waiting_seconds")
    problem = {"problem": one_line(f"{status.name}: {status.problem}")} if status.problem else {}
    return {
        **problem,
        **{key: getattr(status, key) for key in ("epoch", "job", "question", "outdated")},
        "absent": list(status.absent),
        **{key: getattr(status, key) for key in (*plain, "bytes_sent", "bytes_received")},
        "disagreement": status.disagreement if checked else None,
        "consensus": status.consensus if checked else None,
        "waiting_for": [link.name for link in status.links if waits and link.waited_for],
        "links": {
            link.name: {
                "state": _state(link),
                "problem": link.problem,
            }
            for link in status.links
        },
    }


def _state(link: LinkStatus) -> str:
    if link.done:
        return "done"
    return "up" if link.connected else "down"


def _holding_up(rows: dict[str, Row]) -> list[str]:
    """Where the waiting ends. While an agent is out, those that are up are not to blame."""
    absent = {name for row in rows.values() for name in row.get("absent", ())}
    out = {name for name, row in rows.items() if row["phase"] in _OUT} - absent
    slow = set()
    for row in rows.values():
        for other in row.get("waiting_for", ()):
            if row["links"][other]["state"] == "down" or not rows.get(other, {}).get("waiting_for"):
                slow.add(other)
    return sorted(out or slow) if slow else []


def _cells(name: str, row: Row) -> list[str]:
    if row["phase"] == _UNREACHABLE:
        return [name, _UNREACHABLE, *"------"]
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
        str(row["epoch"]),
    ]


def _print_table(rows: dict[str, Row]) -> None:
    table = [["AGENT", "PHASE", "ROUND", "DISAGREEMENT", "CONSENSUS", "LINKS", "WAITING FOR"]]
    table[0].append("EPOCH")
    table += [[one_line(cell) for cell in _cells(name, row)] for name, row in rows.items()]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for cells in table:
        print("  ".join(map(str.ljust, cells, widths)).rstrip(), flush=True)
