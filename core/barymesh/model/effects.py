"""The covariates' effect on the columns, as a run has fitted it. All sites hold the same."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Array, Indices
from barymesh.errors import InputError
from barymesh.model.covariates import Covariates, is_categorical, is_missing

CODE_BITS = 26


def category_codes(texts: NDArray[Any]) -> Indices:
    """The first `CODE_BITS` bits of each text's SHA-256. Sites and results know categories so."""
    digests = (hashlib.sha256(text.encode(errors="replace")).digest() for text in texts.tolist())
    return np.array([int.from_bytes(d[:4]) >> (32 - CODE_BITS) for d in digests], dtype=np.intp)


class Covariate(NamedTuple):
    """How one covariate becomes columns of the design matrix."""

    name: str
    codes: tuple[int, ...] | None
    """Those of its categories, or None for a number. Each but the first has a column."""

    @property
    def width(self) -> int:
        """Its number of columns."""
        return 1 if self.codes is None else len(self.codes) - 1

    def design(self, values: NDArray[Any]) -> Array:
        """Its columns (N, width), with NaN for a missing value or an unknown category."""
        if self.codes is None:
            if is_categorical(values):
                if not is_missing(values).all():
                    raise InputError(
                        f"covariate {self.name!r:.80} holds text, but it held numbers in the run. "
                        "Give numbers."
                    )
                values = np.full(len(values), np.nan)
            return values[:, None]
        distinct, index = np.unique(values, return_inverse=True)
        if not is_categorical(distinct):
            # A table that happens to hold only the categories that look like numbers.
            distinct = np.array([f"{value:.15g}" for value in distinct], dtype=str)
        matches = category_codes(distinct)[:, None] == np.array(self.codes)
        return np.where(matches.any(axis=1, keepdims=True), matches[:, 1:], np.nan)[index]


def design_of(covariates: Sequence[Covariate], values: Covariates) -> Array:
    """The design matrix (N, p) of some rows."""
    return np.hstack([each.design(values[each.name]) for each in covariates])


@dataclass(frozen=True, eq=False)
class Effects:
    """A row's values hold (design − reference) @ slopes of effect, by the row's key."""

    covariates: tuple[Covariate, ...]
    reference: Array
    """(keys, p): the sites' mean design. The barycenter is that of rows with these covariates."""
    slopes: Array
    """(keys, p, d), in the data's own units."""

    def of_keys(self, numbers: Indices | slice) -> "Effects":
        """Those of some keys."""
        return Effects(self.covariates, self.reference[numbers], self.slopes[numbers])

    def on(self, values: Covariates, starts: Indices | None = None) -> Array:
        """The effect (N, d) on some rows, or NaN. `starts` says where each key's rows begin."""
        design = design_of(self.covariates, values)
        starts = np.array([0, len(design)]) if starts is None else starts
        found = np.zeros((len(design), self.slopes.shape[2]))
        for key in np.flatnonzero(np.diff(starts)).tolist():
            span = slice(starts[key], starts[key + 1])
            found[span] = (design[span] - self.reference[key]) @ self.slopes[key]
        return found

    def to_stored(self) -> tuple[list[dict[str, Any]], Array]:
        """Its entry in a summary, and an array (keys, p, 1 + d) of the reference and slopes."""
        array = np.concatenate([self.reference[..., None], self.slopes], axis=2)
        return [each._asdict() for each in self.covariates], array

    @staticmethod
    def from_stored(described: Sequence[dict[str, Any]], array: Array) -> "Effects":
        """The inverse of `to_stored`."""
        covariates = tuple(
            Covariate(each["name"], each["codes"] and tuple(each["codes"])) for each in described
        )
        if array.shape[1] != sum(each.width for each in covariates):
            raise InputError("support/effects.npy has the wrong size. Run the job again.")
        return Effects(covariates, array[..., 0], array[..., 1:])
