"""A site's data version: a token that changes with its data or weight, and reveals neither.

Members compare these tokens across epochs, since the difference of two masked answers gives away
what changed between them. So the same rows in another order must keep their token.
"""

import hashlib
import hmac
import json
import os
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from barymesh.model.measures import Measure, Samples
from barymesh.model.rows import Keyed

_REMEMBERED = 32
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class DataVersions:
    """The tokens that one state folder has given out."""

    def __init__(self, saved: Mapping[str, Any] | None, secret: bytes | None) -> None:
        """`saved` is the checkpoint's facts.

        `secret` is the site's private key. Tokens are keyed with it, so that they survive the loss
        of the state folder.
        """
        self._saved = saved or {}
        self._secret = secret or os.urandom(32)
        self._known: dict[str, str] = dict(self._saved.get("versions", {}))
        # Release 0.2.0 keyed tokens on the rows in their order. Its folders go on doing so for data
        # that they do not remember, so that undoing a change gives the token from before it.
        self._follows_order: bool = self._saved.get("versions_follow_order", saved is not None)

    def version_of(self, owner: Mapping[str, str]) -> str:
        """The token for the data that `owner_of` describes."""
        contents = json.dumps([owner[key] for key in ("rows", "weight", "total")])
        if contents not in self._known:
            # The earliest are kept, since a job that forbids differences can only return to those.
            self._known = dict(list(self._known.items())[:_REMEMBERED])
            self._known[contents] = self._inherited(owner) or self._derived(owner, contents)
        return self._known[contents]

    def _inherited(self, owner: Mapping[str, str]) -> str | None:
        then = self._saved.get("owner")
        keys = ("data", "weight", "total")
        is_same = then and all(then.get(key, owner[key]) == owner[key] for key in keys)
        return self._saved["version"] if is_same else None

    def _derived(self, owner: Mapping[str, str], contents: str) -> str:
        parts = [owner["data"], owner["weight"]] if self._follows_order else [contents]
        token = self._token(parts)
        # A histogram whose total alone has changed must not get the token that it had before.
        is_taken = token in self._known.values() or token == self._saved.get("version")
        return self._token([contents]) if is_taken else token

    def _token(self, parts: list[str]) -> str:
        message = json.dumps(["barymesh data version", *parts]).encode()
        return hmac.digest(self._secret, message, "sha256").hex()[:16]

    def facts(self) -> dict[str, Any]:
        """What the checkpoint must hold."""
        return {"versions": self._known, "versions_follow_order": self._follows_order}


def data_fingerprints(measure: Measure | None) -> dict[str, str]:
    """Of the data as it lies, of its rows in any order, and of a histogram's total."""
    if measure is None:
        return dict.fromkeys(("data", "rows", "total"), "none")
    total = repr(measure.total)
    return {"data": measure.fingerprint(), "rows": _unordered(measure), "total": total}


def _unordered(measure: Measure) -> str:
    """Like `Measure.fingerprint`, but the same for any order of a table's rows."""
    if not isinstance(measure, Samples | Keyed):
        return measure.fingerprint()
    digest = hashlib.sha256()
    columns = []
    for labels, values in _columns(measure):
        digest.update(repr(labels).encode())
        columns.append(values)
    order = np.argsort(_row_hashes(columns))
    for values in columns:
        digest.update(values[order].astype("<f8").data)
    return f"rows {digest.hexdigest()[:16]}"


def _columns(table: Samples | Keyed) -> Iterator[tuple[object, NDArray[Any]]]:
    """Each column as numbers, with the labels that these stand for."""
    for values in table.points.T:
        yield None, values
    if isinstance(table, Samples):
        yield "weights", table.given_weights
    else:
        ranks = {key: rank for rank, key in enumerate(sorted(table.keys))}
        yield list(ranks), np.array([ranks[key] for key in table.keys])[table.index]
        for name, numbers in (("weights", table.weights), ("levels", table.levels)):
            if numbers is not None:
                yield name, numbers
    for name in sorted(table.covariates):
        values = table.covariates[name]
        if values.dtype.kind == "f":
            yield name, values
        else:
            labels, codes = np.unique(values.astype(str), return_inverse=True)
            yield (name, labels.tolist()), codes


def _row_hashes(columns: list[NDArray[Any]]) -> NDArray[np.uint64]:
    """Sorting by these is quicker than by every column. A collision can only mimic a change."""
    hashes = np.zeros(len(columns[0]), np.uint64)
    for values in columns:
        hashes ^= values.astype(np.float64).view(np.uint64)
        hashes ^= hashes >> np.uint64(32)
        hashes *= _MIXER
    return hashes
