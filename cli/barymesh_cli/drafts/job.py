"""A drafted job, and its text."""

import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from barymesh.arrays import Array
from barymesh_cli.exits import CommandError

_TEXT = """\
# Written by `barymesh init`. Paths are relative to this file; `barymesh check` tests any edits.

# The points on which the barycenter is computed.
support: {support}

# The answer is blurred by a standard deviation of sqrt(gamma / 2) = {blur:.3g} {unit}.
# A smaller gamma is sharper and slower.
gamma: {gamma}
{debias}

# tolerance: 0.0001   # how closely the agents must agree, in L1
# max_rounds: 10000
# graph: {{kind: cycle}}   # who talks to whom; by default each agent has up to four neighbours

# One for each site. A weight sets its pull on the barycenter, whatever the size of its data.
{notes}agents:
"""


@dataclass(frozen=True)
class Draft:
    support: dict[str, Any]
    gamma: float
    unit: str
    measures: list[dict[str, Any]]
    """One for each file, without its path."""
    notes: list[str]
    """What was guessed, for the user to confirm."""
    points: Array | None = None
    """The contents of the file that a support of points names."""
    debias: str = "# debias: true        # removes the blur, in more rounds"
    """The job's line about debiasing."""

    def text(self, files: Sequence[Path], folder: Path) -> str:
        notes = "".join(f"# {note}\n" for note in self.notes)
        blur, gamma = (self.gamma / 2) ** 0.5, _flow([self.gamma])[1:-1]
        support = _flow(self.support)
        text = _TEXT.format(
            support=support, blur=blur, unit=self.unit, gamma=gamma, debias=self.debias, notes=notes
        )
        for name, path, measure in zip(_names(files), files, self.measures, strict=True):
            located = {"kind": measure["kind"], "path": relative(path, folder), **measure}
            text += f"- name: {_flow([name])[1:-1]}\n  weight: 1\n  measure: {_flow(located)}\n"
        return text


def _flow(value: object) -> str:
    options: dict[str, Any] = {"allow_unicode": True, "sort_keys": False, "width": 1 << 30}
    return str(yaml.safe_dump(value, default_flow_style=True, **options)).strip()


def relative(path: Path, folder: Path) -> str:
    # Folders are resolved, since `..` follows a link to its target's parent.
    real = path.parent.resolve() / path.name
    try:
        written = Path(os.path.relpath(real, folder.resolve())).as_posix()
    except ValueError:
        written = real.as_posix()
    if re.search("[\ud800-\udfff]", written):
        raise CommandError(f"{path}: its name is not valid Unicode. Rename it.")
    return f"./{written}" if written.startswith("~") else written


def _names(files: Sequence[Path]) -> list[str]:
    """Safe and distinct names, from the files' own or else from their folders'."""
    stems = [Path(path.name.removesuffix(".gz")).stem for path in files]
    if len(files) > 1 and len(set(stems)) == 1:
        folders = [path.absolute().parent.name for path in files]
        stems = folders if len(set(folders)) > 1 else stems
    names: dict[str, str] = {}
    for k, stem in enumerate(stems, 1):
        plain = unicodedata.normalize("NFKD", stem).encode("ascii", "ignore").decode()
        name = base = re.sub(r"[^A-Za-z0-9_.]+", "-", plain)[:50].strip("-_.") or f"site-{k}"
        copy = 1
        while name.lower() in names:
            name = f"{base}-{(copy := copy + 1)}"
        names[name.lower()] = name
    return list(names.values())
