"""Writing a result's folder, without harm to whatever else is in it."""

import json
import os
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from barymesh.errors import InputError
from barymesh.formats import ownership
from barymesh.model.supports import Space
from barymesh.results import listing
from barymesh.results.listing import SUMMARY
from barymesh.results.result import RunResult
from barymesh.results.store import to_parts
from barymesh_files import writing

_JOURNAL = ".barymesh-replacing.json"
"""There while one result replaces another, so that after a crash the files of both are known."""


def check_folder(
    folder: Path,
    agents: Iterable[str] = (),
    support: Space | None = None,
    inputs: Iterable[Path] = (),
    extras: Iterable[str] = (),
) -> None:
    """Raise now, not after the last round, if `save_result` would refuse these agents' result.

    `inputs` are the files that the job reads, and `extras` the names of further files to come.
    """
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"{nearest} is not a folder that you can write. Choose another.")
    arrays = ["barycenter", *(support.stored_paths() if support else ())]
    arrays += [f"{kind}/{name}" for name in agents for kind in ("agents", "potentials")]
    names = [SUMMARY, *(f"{key}.npy" for key in arrays), *extras]
    with _explained(folder), ownership.holding(folder):
        _refuse_harm(folder, names, _own_files(folder), ownership.Inputs(inputs))


def save_result(
    result: RunResult,
    folder: Path,
    extras: Callable[[Path], object] | None = None,
    inputs: Iterable[Path] = (),
) -> None:
    """Write the result, and whatever `extras` puts in the folder that it is given.

    Only an earlier result's files are replaced or removed, and only once every new file is
    complete. One that has changed since, or is among the job's `inputs`, never is.
    """
    summary, arrays = to_parts(result)
    inputs = list(inputs)
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as temporary:
            stage = Path(temporary)
            for key, values in arrays.items():
                (stage / key).parent.mkdir(exist_ok=True)
                np.save(stage / f"{key}.npy", values)
            if extras:
                extras(stage)
            files = sorted(path for path in stage.rglob("*") if path.is_file())
            new = {path.relative_to(stage).as_posix(): ownership.digest(path) for path in files}
            summary = listing.listed(summary, new, inputs, folder)
            text = json.dumps(summary, indent=1, allow_nan=False)
            with writing(stage / SUMMARY) as file:
                file.write(text.encode() + b"\n")
            new[SUMMARY] = ownership.digest(stage / SUMMARY)
            with ownership.holding(folder):
                _move_in(stage, new, folder, ownership.Inputs(inputs))


def _move_in(stage: Path, new: Mapping[str, str], folder: Path, inputs: ownership.Inputs) -> None:
    """The summary goes last. Until then, the earlier one's digests give the mixture away."""
    old = _own_files(folder)
    _refuse_harm(folder, new, old, inputs)
    stale = [name for name in old if name not in new and folder / name not in inputs]
    ownership.write_record(folder / _JOURNAL, old, new)
    if (earlier := listing.summary_in(folder)) and "digests" not in earlier:
        (folder / SUMMARY).unlink()
    for name in sorted(new, key=lambda name: name == SUMMARY):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (stage / name).replace(folder / name)
    for name in stale:
        (folder / name).unlink(missing_ok=True)
    (folder / _JOURNAL).unlink()


def _own_files(folder: Path) -> dict[str, str]:
    interrupted = ownership.read_record(folder / _JOURNAL) or {}
    return listing.own_files(folder) | ownership.unchanged(folder, interrupted)


def _refuse_harm(
    folder: Path, names: Iterable[str], ours: Mapping[str, str], inputs: ownership.Inputs
) -> None:
    for name in sorted(names, key=lambda name: name != SUMMARY):
        if folder / name in inputs:
            raise InputError(
                f"results could replace {folder / name}, which the job reads. "
                "Choose another folder for them."
            )
        if path := ownership.obstacle(folder, name, ours):
            raise InputError(
                f"results would replace {path}, which barymesh did not write, or which has "
                "changed since. Move it, or choose another folder."
            )


@contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write the results: {error.strerror or error}. "
            "Free some space, or choose another folder."
        ) from None
