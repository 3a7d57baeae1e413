"""Knowing the files of a rendering that has no record, as earlier releases left them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path, PurePosixPath

from barymesh.formats import ownership

HEADER = "# Written by `barymesh deploy`, which replaces it when run again.\n"

_SIGNS = {
    "site.yaml": rb"\Aversion: 1\njob: job-[0-9a-f]{12}\n",
    "graph.json": rb'"job": ?"job-[0-9a-f]{12}"',
    "barymesh.json": rb'"uid": ?"barymesh"',
    "dashboard.json": rb'"uid": ?"barymesh"',
    "alerts.yml": rb"alert: BarymeshAgentDown",
}
"""By name, what the rendered files that lack the header hold."""

_WRITING_SECONDS = 60


def rendered_files(out: Path, names: Iterable[str], anchor: str) -> dict[str, str]:
    """Those of the names that the rendering known by its `anchor` wrote, with their digests."""
    found = {}
    if _has_header(out, anchor):
        for name in names:
            with suppress(OSError):
                if ownership.is_plain_file(out, name) and _is_rendered(out, name, anchor):
                    found[name] = ownership.digest(out / name)
    return found


def _has_header(out: Path, name: str) -> bool:
    if not ownership.is_plain_file(out, name):
        return False
    with (out / name).open("rb") as file:
        return HEADER.encode() in file.read(200)


def _is_rendered(out: Path, name: str, anchor: str) -> bool:
    path = out / name
    match PurePosixPath(name).parts:
        case ("deploy", "compose", "image", *_):
            return path.stat().st_mtime <= (out / anchor).stat().st_mtime + _WRITING_SECONDS
        case ("agents", agent, "data" | "support", _):
            # A site's copies were made just before its script. Whatever came later is the user's.
            script = f"agents/{agent}/start.sh"
            return _has_header(out, script) and (
                path.stat().st_ctime_ns <= (out / script).stat().st_ctime_ns
            )
    sign = _SIGNS.get(path.name)
    return _has_header(out, name) or bool(sign and re.search(sign, path.read_bytes()))
