"""Rendered files, and writing them without harm to what a folder already holds."""

import hashlib
import re
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import yaml

from barymesh.errors import InputError
from barymesh.formats import ownership
from barymesh_deploy import unrecorded
from barymesh_deploy.unrecorded import HEADER as HEADER
from barymesh_files import replacing

Files = dict[str, str | Path]
"""By path within a folder: the text, or a file to copy."""


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


def _text(dumper: yaml.SafeDumper, text: str) -> yaml.ScalarNode:
    # Go reads more words as numbers and booleans than PyYAML knows to quote: 1e3, 09, y.
    doubtful = re.fullmatch(r"[-+]?[.\d][\w.+-]*|[yYnN]", text)
    style = "|" if "\n" in text else '"' if doubtful else None
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style)


def _list(dumper: yaml.SafeDumper, items: list[object]) -> yaml.SequenceNode:
    words = all(isinstance(item, str) for item in items)
    return dumper.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=words)


_Dumper.add_representer(str, _text)
_Dumper.add_representer(list, _list)


def yaml_text(*documents: object) -> str:
    return HEADER + yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=100)


def under(folder: str, files: Mapping[str, str | Path]) -> Files:
    return {f"{folder}/{name}": contents for name, contents in files.items()}


def write_folder(
    out: Path,
    files: Files,
    anchor: str,
    record: str,
    inputs: Iterable[Path],
    reserved: Iterable[str] = (),
    spared: tuple[str, ...] = (),
) -> list[str]:
    """Write all the files or none, replacing only what an earlier rendering left, unchanged.

    The file `record` lists those; a rendering without one is known by its `anchor` file. The job's
    `inputs` are never replaced. `reserved` names keys that the caller is about to issue.

    Such files that are no longer rendered are removed, unless their paths begin with one of
    `spared`. Returns the paths that were.
    """
    try:
        recorded = ownership.read_record(out / record)
        if recorded is None:
            ours = unrecorded.rendered_files(out, files, anchor)
        else:
            ours = ownership.unchanged(out, recorded)
        digests = {name: _digest(contents) for name, contents in files.items()}
        read = ownership.Inputs(inputs)
        ours = {name: digest for name, digest in ours.items() if out / name not in read}
        # The user's own copy of a file, or the original itself, may already be in its place.
        in_place = {n for n in files if n not in ours and _holds(out / n, digests[n])}
        due = [name for name in files if name not in in_place]
        is_first = recorded is None and not ours
        _refuse_harm(out, [*due, *(reserved if is_first else ())], ours, read)
        new = {n: digests[n] for n in files if n not in in_place or isinstance(files[n], str)}
        # The record goes first, so that a rendering that fails half way can be repeated.
        ownership.write_record(out / record, ours, new)
        for name in due:
            _write(out / name, files[name])
        gone = [name for name in ours if name not in files and not name.startswith(spared)]
        for name in gone:
            _remove(out, name)
            del ours[name]
        ownership.write_record(out / record, ours | new)
        return gone
    except OSError as error:
        raise InputError(
            f"{error.filename or out}: {error.strerror}. Mend that, or choose another --out."
        ) from None


def _remove(out: Path, name: str) -> None:
    """Remove a file, and the folders that this leaves empty."""
    (out / name).unlink()
    with suppress(OSError):
        for folder in Path(name).parents[:-1]:
            (out / folder).rmdir()


def digest_of(files: Mapping[str, str | Path]) -> str:
    """A label that changes with any of the files."""
    listed = "".join(f"{name} {_digest(contents)}\n" for name, contents in files.items())
    return f"sha256-{_digest(listed)[:16]}"


def _refuse_harm(
    out: Path, names: Iterable[str], ours: Mapping[str, str], inputs: ownership.Inputs
) -> None:
    for name in names:
        if out / name in inputs:
            raise InputError(
                f"--out: the job reads {out / name}, which would be replaced. "
                "Choose another folder."
            )
        if path := ownership.obstacle(out, name, ours):
            raise InputError(
                f"--out: {path} was not written by `barymesh deploy`, or has changed since, and "
                "would be replaced. Move it, or choose another folder."
            )


def _digest(contents: str | Path) -> str:
    if isinstance(contents, Path):
        return ownership.digest(contents)
    return hashlib.sha256(contents.encode()).hexdigest()


def _holds(path: Path, digest: str) -> bool:
    return path.is_file() and ownership.digest(path) == digest


def _write(path: Path, contents: str | Path) -> None:
    with replacing(path) as partial:
        if isinstance(contents, Path):
            # A copy of private data is as private, and can be replaced.
            mode = contents.stat().st_mode & 0o666 | 0o600
            partial.touch(0o600)
            shutil.copyfile(contents, partial)
            partial.chmod(mode)
        else:
            partial.write_bytes(contents.encode())
            if contents.startswith("#!"):
                partial.chmod(0o755)
