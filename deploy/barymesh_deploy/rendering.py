"""Rendered files, and writing them without harm to what a folder already holds."""

import os
import re
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import yaml

from barymesh.errors import InputError

HEADER = "# Written by `barymesh deploy`, which replaces it when run again.\n"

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


def write_folder(out: Path, files: Files, anchor: str, reserved: Iterable[str] = ()) -> None:
    """Write the files. Only an earlier rendering, known by its `anchor` file, is overwritten.

    `reserved` names files that the caller is about to write itself.
    """
    if not _is_rendered(out / anchor):
        for name in (anchor, *files, *reserved):
            if os.path.lexists(out / name):
                raise InputError(
                    f"--out: {out / name} was not written by `barymesh deploy`, and would be "
                    "replaced. Choose another folder."
                )
    try:
        # The anchor goes first, so that a rendering that fails half way can be repeated.
        for name in sorted(files, key=lambda name: name != anchor):
            _write(out / name, files[name])
    except OSError as error:
        raise InputError(
            f"{error.filename or out}: {error.strerror}. Mend that, or choose another --out."
        ) from None


def _is_rendered(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return HEADER.encode() in file.read(200)
    except OSError:
        return False


def _write(path: Path, contents: str | Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(contents, Path):
        with suppress(shutil.SameFileError):
            shutil.copyfile(contents, path)
            # A copy of private data is as private, and can be replaced.
            path.chmod(contents.stat().st_mode & 0o666 | 0o600)
    else:
        path.write_text(contents, encoding="utf-8")
        if contents.startswith("#!"):
            path.chmod(0o755)
