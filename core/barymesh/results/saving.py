"""Writing a result's folder."""

import json
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from barymesh.errors import InputError
from barymesh.results.result import Result
from barymesh.results.store import to_parts


def save_result(
    result: Result, folder: Path, extras: Callable[[Path], object] | None = None
) -> None:
    """Write the result, and whatever `extras` puts in the folder that it is given.

    Earlier results are replaced only once every new file is complete.
    """
    summary, arrays = to_parts(result)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as temporary:
            stage = Path(temporary)
            for key, values in arrays.items():
                (stage / key).parent.mkdir(exist_ok=True)
                np.save(stage / f"{key}.npy", values)
            if extras:
                extras(stage)
            files = sorted(p.relative_to(stage).as_posix() for p in stage.rglob("*") if p.is_file())
            text = json.dumps(summary | {"files": files}, indent=1, allow_nan=False)
            (stage / "summary.json").write_text(text + "\n", encoding="utf-8")
            stale = _files_of_earlier_result(folder) - set(files)
            for name in (*files, "summary.json"):
                (folder / name).parent.mkdir(exist_ok=True)
                (stage / name).replace(folder / name)
            for name in stale:
                (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write the results: {error.strerror or error}. "
            "Free some space, or choose another folder."
        ) from None


def _files_of_earlier_result(folder: Path) -> set[str]:
    try:
        listed = json.loads((folder / "summary.json").read_bytes())["files"]
        return {
            name for name in listed if (folder / name).resolve().is_relative_to(folder.resolve())
        }
    except (OSError, ValueError, KeyError, TypeError):
        return set()
