"""What one site has spent, and the noisy histograms that it paid for.

`ledger.json` lists the releases, and each has a `histogram-*.npy`. None of it leaves the site:
`counts` is a hash of the true data, against which guesses could be tried.
"""

import fcntl
import hashlib
import io
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh_files import private, sync_folder, writing

FORMAT = 1
_INDEX = "ledger.json"


@dataclass(frozen=True)
class Release:
    """A site's data with noise. It is safe to publish."""

    histogram: Array
    """Estimated counts in the shape of the job's bins, or synthetic rows from a site's own bins."""
    epsilon: float
    noise_error: float


class Subject(NamedTuple):
    """What a release is of. Its noise is used again only for an equal subject."""

    bins: str
    selection: str
    """The filter and columns. Equal answers to two filters would show that they pick equal rows."""
    data: bytes
    """The true counts, or a digest of the true rows."""

    @property
    def label(self) -> str:
        return f"{self.bins}, for {self.selection}" if self.selection else self.bins


@dataclass(frozen=True)
class _Entry:
    time: str
    epsilon: float
    bins: str
    counts: str
    histogram: str
    """The SHA-256 of its file."""
    noise_error: float


class Ledger:
    """One site's record, in a folder. Any number of processes may use it at once."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def spent(self) -> float:
        """The sum of the ε of all releases so far."""
        if not self.folder.exists():
            return 0.0
        with self._locked():
            return float(_sum(self._read()))

    def release(
        self, subject: Subject, epsilon: float, budget: float | None, draw: Callable[[], Release]
    ) -> Release:
        """The stored release of this subject at ε or less, or else a new one from `draw`.

        A new one is on disk, and paid for, before it is returned.
        """
        key = _digest(subject.data)
        with self._locked():
            entries = self._read()
            # Releases up to 0.2.0 recorded no selection, and must not be paid for again.
            labels = (subject.label, subject.bins)
            same = [e for e in entries if e.bins in labels and e.counts == key]
            if private_enough := [e for e in same if e.epsilon <= epsilon]:
                return self._stored(max(private_enough, key=lambda entry: entry.epsilon))
            spent = _sum(entries)
            if budget is not None and spent + _decimal(epsilon) > _decimal(budget):
                raise InputError(
                    f"privacy.budget: {float(spent):g} of {budget:g} is spent, as "
                    f"{self.folder / _INDEX} shows, and a new release would cost {epsilon:g}. "
                    "Go back to the data, bins and epsilon of an earlier run, which cost nothing, "
                    "or ask for no more than is left."
                )
            if not entries:
                # From now on, histograms without an index mean that it was lost.
                self._write_index([])
            fresh = draw()
            self._write_index([*entries, self._store(fresh, subject.label, key)])
            return fresh

    @contextmanager
    def _locked(self) -> Iterator[None]:
        try:
            made = [f for f in (self.folder, *self.folder.parents) if not f.exists()]
            self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            for folder in made:
                sync_folder(folder.parent)
            with open(self.folder / "ledger.lock", "ab", opener=private) as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                yield
        except OSError as error:
            raise InputError(
                f"{error.filename or self.folder}: {error.strerror}. Nothing is released "
                "unless the privacy ledger records it. Free some space, or fix the permissions."
            ) from None

    def _read(self) -> list[_Entry]:
        path = self.folder / _INDEX
        if not path.exists():
            if any(self.folder.glob("histogram-*.npy")):
                raise _damaged(path)
            return []
        try:
            index = json.loads(path.read_bytes())
            version = index["format"]
            if version == FORMAT and index["checksum"] == _checksum(index["releases"]):
                return [_Entry(**entry) for entry in index["releases"]]
            is_newer = version > FORMAT
        except (ValueError, KeyError, TypeError):
            raise _damaged(path) from None
        if is_newer:
            raise InputError(f"{path} has format {version}, from a later barymesh. Upgrade.")
        raise _damaged(path)

    def _write_index(self, entries: list[_Entry]) -> None:
        releases = [asdict(entry) for entry in entries]
        index = {"format": FORMAT, "releases": releases, "checksum": _checksum(releases)}
        _write(self.folder / _INDEX, json.dumps(index, indent=1).encode() + b"\n")

    def _store(self, release: Release, bins: str, key: str) -> _Entry:
        contents = io.BytesIO()
        np.save(contents, release.histogram)
        digest = _digest(contents.getvalue())
        _write(self._histogram_path(digest), contents.getvalue())
        now = datetime.now(UTC).isoformat(timespec="seconds")
        return _Entry(now, release.epsilon, bins, key, digest, release.noise_error)

    def _stored(self, entry: _Entry) -> Release:
        path = self._histogram_path(entry.histogram)
        if not path.exists() or _digest(contents := path.read_bytes()) != entry.histogram:
            raise _damaged(path)
        return Release(np.load(io.BytesIO(contents)), entry.epsilon, entry.noise_error)

    def _histogram_path(self, digest: str) -> Path:
        return self.folder / f"histogram-{digest[:16]}.npy"


def _damaged(path: Path) -> InputError:
    return InputError(
        f"{path}: this part of the privacy ledger is missing or damaged. Restore the folder from "
        "a backup. If you move it away instead, all that was spent is forgotten: lower "
        "privacy.budget by that much."
    )


def _decimal(epsilon: float) -> Decimal:
    """The number as it was written, so that three times 0.1 fits a budget of 0.3."""
    return Decimal(str(epsilon))


def _sum(entries: list[_Entry]) -> Decimal:
    return sum((_decimal(entry.epsilon) for entry in entries), Decimal(0))


def _digest(contents: bytes) -> str:
    return hashlib.sha256(contents).hexdigest()


def _checksum(releases: Any) -> str:
    return _digest(json.dumps(releases, sort_keys=True).encode())


def _write(path: Path, contents: bytes) -> None:
    """All or nothing, and safe from a power cut once it returns."""
    with writing(path, opener=private) as file:
        file.write(contents)
