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
from barymesh.model.privacy import LEAST_MASKED_SITES
from barymesh.privacy.disclosure import job_file_lines
from barymesh_cli.exits import CommandError

_HEAD = """\
# Written by `barymesh init`. Paths are relative to this file; `barymesh check` tests any edits.
"""

_FIXED = """\
# The points on which the barycenter is computed.
support: {support}

# The answer is blurred by a standard deviation of sqrt(gamma / 2) = {blur:.3g} {unit}.
# A smaller gamma is sharper and slower.
gamma: {gamma}
{debias}

# tolerance: 0.0001   # how closely the agents must agree, in L1"""

_FREE = """\
# The barycenter's points follow the data, so there is no grid to choose and no blur.
{support}
"""

_NETWORK = """\
# max_rounds: 10000
# graph: {kind: cycle}   # who talks to whom; by default each agent has up to four neighbours
"""

_REACH = """\
# Unbalanced transport: mass is added or removed, and not carried much further than this.
reach: {reach}
"""

_AGENTS = """\
# One for each site. Its weight is its share in the barycenter, whatever the size of its data."""


@dataclass(frozen=True)
class Draft:
    """What `init` has chosen."""

    support: dict[str, Any]
    gamma: float | None
    """None for a free support."""
    unit: str
    measures: list[dict[str, Any]]
    """One for each site, without its path."""
    notes: list[str]
    """What was guessed, for the user to confirm."""
    points: Array | None = None
    """The contents of the file that a support of points names."""
    debias: str = "# debias: true        # removes the blur, in more rounds"
    """The job's line about debiasing."""
    weighted: bool = True
    """Whether each agent's weight is written out."""
    sites: Sequence[tuple[str, Path]] = ()
    """Each site's label and file, where the sites are not simply the files given."""
    weights: Sequence[float] | None = None
    """The sites' weights, if they are not all 1."""
    reach: float | None = None

    @property
    def is_masked(self) -> bool:
        """Whether there are enough sites for secure aggregation."""
        return len(self.measures) >= LEAST_MASKED_SITES

    @property
    def is_of_images(self) -> bool:
        """Whether the sites hold images or volumes, and not tables."""
        return bool(self.measures[0]["kind"] == "image")

    def text(self, files: Sequence[Path], folder: Path) -> str:
        """The text of a job file that will be saved in `folder`."""
        sites = self.sites or list(zip(labels_of(files), files, strict=True))
        lines = [_HEAD, self._support_text()]
        if self.reach is not None:
            lines.append(_REACH.format(reach=_flow([self.reach])[1:-1]))
        lines += [
            _NETWORK,
            job_file_lines(masked=self.is_masked, images=self.is_of_images),
            _AGENTS,
        ]
        lines += [f"# {note}" for note in self.notes]
        lines.append("agents:")
        names = safe_names([label for label, _ in sites])
        weights = self.weights or [1] * len(sites)
        for name, (_, path), measure, weight in zip(
            names, sites, self.measures, weights, strict=True
        ):
            located = {"kind": measure["kind"], "path": relative(path, folder), **measure}
            lines.append(f"- name: {_flow([name])[1:-1]}")
            if self.weighted:
                lines.append(f"  weight: {_flow([weight])[1:-1]}")
            lines.append(f"  measure: {_flow(located)}")
        return "\n".join(lines) + "\n"

    def _support_text(self) -> str:
        if self.gamma is not None:
            return _FIXED.format(
                support=_flow(self.support),
                blur=(self.gamma / 2) ** 0.5,
                unit=self.unit,
                gamma=_flow([self.gamma])[1:-1],
                debias=self.debias,
            )
        if "keys" not in self.support:
            return _FREE.format(support=f"support: {_flow(self.support)}")
        lines = ["support:"]
        lines += [f"  {k}: {_flow([v])[1:-1]}" for k, v in self.support.items() if k != "keys"]
        lines.append("  keys:   # One barycenter for each. Every site sees this list.")
        lines += [f"  {line}" for line in _dump(self.support["keys"], flow=None).split("\n")]
        return _FREE.format(support="\n".join(lines))


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    """libyaml, where it is installed, is many times faster on long lists of names."""

    def ignore_aliases(self, data: object) -> bool:
        return True


def _represent_text(dumper: _Dumper, text: str) -> yaml.ScalarNode:
    # Double quotes allow escapes, which keep any text on one line. They also protect curly
    # quotes, which the reader of job files would otherwise take for quoting.
    is_plain = text.isprintable() and not text.startswith(("“", "”", "„", "‘", "’", "«"))
    # Other programs read a bare 08 or 1e3 as a number.
    style = "'" if text[:1].isdecimal() else None
    return yaml.ScalarNode("tag:yaml.org,2002:str", text, style=style if is_plain else '"')


_Dumper.add_representer(str, _represent_text)


def _flow(value: object) -> str:
    """The value as one line of YAML."""
    return _dump(value, flow=True)


def _dump(value: object, *, flow: bool | None) -> str:
    options: dict[str, Any] = {"allow_unicode": True, "sort_keys": False, "width": 1 << 30}
    return str(yaml.dump(value, Dumper=_Dumper, default_flow_style=flow, **options)).strip()


def relative(path: Path, folder: Path) -> str:
    """How a job in `folder` names a file."""
    # Folders are resolved, since `..` follows a link to its target's parent.
    real = path.parent.resolve() / path.name
    try:
        written = Path(os.path.relpath(real, folder.resolve())).as_posix()
    except ValueError:
        written = real.as_posix()
    if re.search("[\ud800-\udfff]", written):
        raise CommandError(f"{path}: its name is not valid Unicode. Rename it.")
    return f"./{written}" if written.startswith("~") else written


def labels_of(files: Sequence[Path]) -> list[str]:
    """What to call each file's site: the file's own name, or else its folder's."""
    stems = [Path(re.sub(r"\.(gz|bz2|xz)$", "", path.name)).stem for path in files]
    if len(files) > 1 and len(set(stems)) == 1:
        folders = [path.absolute().parent.name for path in files]
        return folders if len(set(folders)) > 1 else stems
    return stems


def safe_names(labels: Sequence[str]) -> list[str]:
    """Distinct names for agents, as close to the labels as file names and certificates allow."""
    names: dict[str, str] = {}
    for k, label in enumerate(labels, 1):
        plain = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
        name = base = re.sub(r"[^A-Za-z0-9_.]+", "-", plain)[:50].strip("-_.") or f"site-{k}"
        copy = 1
        while name.lower() in names:
            copy += 1
            name = f"{base}-{copy}"
        names[name.lower()] = name
    return list(names.values())
