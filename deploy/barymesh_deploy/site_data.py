"""A site's own data: which files it is, how they are laid out, and one site's part of a table."""

import csv
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory

from msgspec import structs

from barymesh.errors import InputError
from barymesh.formats.images.names import ends
from barymesh.formats.tables.reading import read_rows
from barymesh.job.for_tables import RowsOptions
from barymesh.job.load import Job
from barymesh.notices import collected

_PAIRS = (".hdr", ".img", ".hdr.gz", ".img.gz", ".head", ".brik", ".brik.gz", ".par", ".rec")
"""A job names one file of such a pair, and its reader looks for the other beside it."""


def is_own(role: str) -> bool:
    """Whether a file in this role is a site's private data, and not the support's."""
    return role.startswith("measure")


def own_files(job: Job, k: int) -> dict[str, Path]:
    """Agent k's data, by role. A relay has none."""
    return {role: path for role, path in job.files(k).items() if is_own(role)}


def refuse_pairs(job: Job) -> None:
    """Refuse formats of two files, which a deployment that copies single files would break."""
    for k in range(len(job.names)):
        for path in own_files(job, k).values():
            if ends(path, _PAIRS):
                raise InputError(
                    f"{job.path}: agents[{k}].measure: {path.name} is one of a pair of files, and "
                    "containers are given single ones. Convert it to .nii.gz."
                )


def layout(files: dict[str, Path]) -> dict[str, str]:
    """By role, each path below the deepest folder that holds them all. Patterns stay patterns."""
    paths = {}
    folders = []
    for role, path in files.items():
        is_there = os.path.lexists(path)
        written = str(path) if is_there else str(path).replace("\\", "/")
        paths[role] = PurePosixPath(os.path.normpath(written))
        fixed = (p for p in paths[role].parents if is_there or not _is_pattern(p))
        folders.append(next(fixed))
    root = os.path.commonpath(folders) if folders else ""
    return {role: str(path.relative_to(root)) for role, path in paths.items()}


def in_words(paths: list[str]) -> str:
    """A list of paths for a message. The site file has all of a long one."""
    if len(paths) > 4:
        return f"{paths[0]} and {len(paths) - 1} more files, as its site file lists them"
    return " and ".join(paths)


def _is_pattern(path: PurePosixPath) -> bool:
    return bool(re.search(r"[*?\[]", str(path))) and not os.path.lexists(path)


@dataclass(frozen=True)
class Shares:
    """What may be copied to each site."""

    job: Job
    """The job, rewritten so that each site of a pooled table reads only its own rows."""
    lacking: dict[str, str]
    """The agents whose data cannot be copied from here, each with the reason."""


@contextmanager
def shares_of(job: Job) -> Iterator[Shares]:
    """Check the data that is on this machine, and cut pooled tables apart while the block lasts."""
    agents = list(job.spec.agents)
    lacking = {}
    with TemporaryDirectory() as scratch:
        for k, agent in enumerate(job.spec.agents):
            paths = own_files(job, k).values()
            # Unlike pathlib's, this function does not raise on a forbidden folder.
            if not all(map(os.path.isfile, paths)):
                lacking[agent.name] = "it is not on this machine"
                continue
            if paths:
                job.member(k)
            if any(ends(path, _PAIRS) for path in paths):
                lacking[agent.name] = "each of those files has a partner, which goes beside it"
            elif isinstance(agent.measure, RowsOptions) and agent.measure.where:
                if own := _own_rows(job, k, agent.measure, Path(scratch, str(k))):
                    agents[k] = structs.replace(agent, measure=own)
                else:
                    lacking[agent.name] = "its rows could not be cut from the pooled table"
        yield Shares(replace(job, spec=structs.replace(job.spec, agents=agents)), lacking)


def _own_rows(job: Job, k: int, spec: RowsOptions, folder: Path) -> RowsOptions | None:
    """The measure on a CSV file of its own rows, provided that this reads as the very same data."""
    pooled = own_files(job, k)["measure"]
    path = folder / f"{pooled.name.partition('.')[0] or 'rows'}.csv"
    folder.mkdir()
    # Warnings about these rows were already given when the pooled table was read.
    with collected():
        _write_rows(pooled, spec, path)
        wanted = job.member(k).measure
        assert wanted is not None
        # Other sites' rows may have been what told the decimal mark.
        for decimal in (spec.decimal, ".", ","):
            own = structs.replace(spec, path=str(path), sheet=None, encoding=None, decimal=decimal)
            with suppress(InputError):
                found = own.build(job.support, folder, job.spec.support)
                if found.fingerprint() == wanted.fingerprint():
                    return own
    return None


def _write_rows(pooled: Path, spec: RowsOptions, path: Path) -> None:
    table = read_rows(pooled, (), spec.where, **spec.options)
    path.touch(pooled.stat().st_mode & 0o666 | 0o600)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=table.delimiter or ",", lineterminator="\n")
        if table.header:
            writer.writerow(table.header)
        columns = []
        for index, cells in enumerate(table.cells):
            texts = table.column(index)
            # `where` matches a stored 7.0 as "7".
            is_stored = cells.dtype.kind == "f"
            columns.append([text.removesuffix(".0") for text in texts] if is_stored else texts)
        writer.writerows(zip(*columns, strict=True))


def shared_whole(job: Job) -> list[str]:
    """Warnings of tables that several sites read with no `where`, so that each gets all of it."""
    readers: dict[str, list[str]] = {}
    for k, agent in enumerate(job.spec.agents):
        path = own_files(job, k).get("measure")
        if path and os.path.isfile(path) and not getattr(agent.measure, "where", None):  # noqa: PTH113
            readers.setdefault(os.path.realpath(path), []).append(agent.name)
    return [
        f"{names[0]} and {len(names) - 1} more read {Path(path).name}, and each gets all of it. If "
        "a site must not see the others' columns, give each a file of its own."
        for path, names in readers.items()
        if len(names) > 1
    ]
