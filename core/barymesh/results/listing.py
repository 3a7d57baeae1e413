"""Which files of a folder belong to the result in it."""

import hashlib
import json
import math
import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats import ownership

T = TypeVar("T")

SUMMARY = "summary.json"

RESULT_NAME = re.compile(
    r"(agents|potentials|support)/[^/]+\.npy|barycenter\.(npy|csv|png|image(\.[^/]*)?)"
    r"|report\.html|summary\.json"
)
"""The paths that results use within their folder."""

_KEYS = {"version", "converged", "rounds", "method", "agents", "support", "history", "files"}
_COPY_SECONDS = 60
"""How long after its summary a file may be dated, because the folder was copied."""


def listed(
    summary: Mapping[str, Any], digests: Mapping[str, str], inputs: Iterable[Path], folder: Path
) -> dict[str, Any]:
    """The summary, with what it says of the files in `folder` and of those that the job read."""
    home = os.path.realpath(folder)
    read = {Path(os.path.relpath(os.path.realpath(path), home)).as_posix() for path in inputs}
    whole = {**summary, "files": sorted(digests), "digests": dict(digests), "inputs": sorted(read)}
    return whole | {"summary_digest": _own_digest(whole)}


def _own_digest(summary: Mapping[str, Any]) -> str:
    rest = {key: value for key, value in summary.items() if key != "summary_digest"}
    # Keys are sorted as a reader finds them, which is as text.
    text = json.dumps(json.loads(json.dumps(rest)), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def summary_in(folder: Path) -> dict[str, Any] | None:
    """The folder's summary.json, if it is a result's."""
    if not (folder / SUMMARY).is_file():
        return None
    try:
        summary = json.loads((folder / SUMMARY).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    if not isinstance(summary, dict) or not summary.keys() >= _KEYS:
        return None
    files = summary["files"]
    is_list = isinstance(files, list) and all(isinstance(name, str) for name in files)
    return summary if is_list and "barycenter.npy" in files else None


def own_files(folder: Path) -> dict[str, str]:
    """The files of the folder's result that are as barymesh wrote them, with their digests."""
    summary = summary_in(folder)
    if summary is None or not ownership.is_plain_file(folder, SUMMARY):
        return {}
    if summary["version"] == 1:
        names = [name for name in summary["files"] if _is_of_format_1(folder, name, summary)]
        return {name: ownership.digest(folder / name) for name in (*names, SUMMARY)}
    if summary.get("summary_digest") != _own_digest(summary):
        return {}
    record = {name: [digest] for name, digest in summary["digests"].items()}
    return ownership.unchanged(folder, record) | {SUMMARY: ownership.digest(folder / SUMMARY)}


def _is_of_format_1(folder: Path, name: str, summary: Mapping[str, Any]) -> bool:
    """Format 1 has no digests, so a file is judged by its name, its date and its contents."""
    if not RESULT_NAME.fullmatch(name) or not ownership.is_plain_file(folder, name):
        return False
    path = folder / name
    if path.stat().st_mtime > (folder / SUMMARY).stat().st_mtime + _COPY_SECONDS:
        return False
    with suppress(OSError, EOFError, ValueError, LookupError, TypeError, AttributeError):
        return _has_contents_of_format_1(path, name, summary["support"])
    return False


def _has_contents_of_format_1(path: Path, name: str, support: Mapping[str, Any]) -> bool:
    size = math.prod(a[2] for a in support["axes"]) if "axes" in support else support["points"]
    if name.startswith("barycenter.image"):
        return True
    if name.endswith(".npy"):
        values = np.load(path, mmap_mode="r", allow_pickle=False)
        fits = len(values) == size if name.startswith("support/") else values.size == size
        is_masses = not name.startswith(("support/", "potentials/"))
        return values.dtype == float and fits and not (is_masses and abs(values.sum() - 1) > 1e-6)
    contents = path.read_bytes()
    if name == "barycenter.csv":
        return contents.partition(b"\n")[0].strip().endswith(b",mass") and (
            contents.count(b"\n") == size + 1
        )
    if name == "barycenter.png":
        return contents[12:24] == b"IHDR" + (760).to_bytes(4) + (480).to_bytes(4)
    return b"<svg" in contents and b"arycenter" in contents


def named_files(folder: Path, key: str) -> list[Path]:
    """What the folder's result lists under `key`: its own "files", or its job's "inputs"."""
    if (summary := summary_in(folder)) is None or not isinstance(summary.get(key), list):
        return []
    names = [*summary[key], SUMMARY] if key == "files" else summary[key]
    return [folder / name for name in names if isinstance(name, str) and "\0" not in name]


def read_whole(folder: Path, build: Callable[[Any, Callable[[str], Array | None]], T]) -> T:
    """`build(summary, array)` from the files of one result, and never from a mixture of two."""
    mixed = "has changed since this result was saved, or a save was cut short. Run the job again."

    def array(key: str) -> Array | None:
        name = f"{key}.npy"
        digests = summary.get("digests")
        if (digests is not None and name not in digests) or not (folder / name).exists():
            return None
        with (folder / name).open("rb") as file:
            if digests and hashlib.file_digest(file, "sha256").hexdigest() != digests[name]:
                raise InputError(f"{name} {mixed}")
            file.seek(0)
            values: Array = np.load(file, allow_pickle=False)
        return values

    with ownership.holding(folder, shared=True):
        text = (folder / SUMMARY).read_bytes()
        summary = json.loads(text)
        built = build(summary, array)
        if (folder / SUMMARY).read_bytes() != text:
            raise InputError("the result was replaced while it was read. Try again.")
    return built
