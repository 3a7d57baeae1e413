"""A support that the run finds: what all sites must agree on beforehand."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from barymesh.arrays import Array, finite_array
from barymesh.errors import InputError
from barymesh.limits import MAX_ATOM_VALUES, MAX_COLUMNS, MAX_KEYS, MAX_SEPARATE_COLUMNS
from barymesh.model.labels import Key, as_key, as_names
from barymesh.model.supports.axis import Axis
from barymesh.model.supports.base import Support
from barymesh.model.supports.space import Space

MAX_COVARIATES = 64

_BINS = {1: 256, 2: 32, 3: 16}
"""The bins that differential privacy lays along each column, by the number of columns."""


class _MembersOfRelease2:
    """Release 0.2.0 made `Free` a `Support`. Programs that use its members keep working."""

    cost = "squared"

    def costs(self, sources: Array) -> NoReturn:
        """Raises `InputError`: only a result's support has points to carry mass to."""
        raise InputError("a free support has no points before the run. Use result.points.")

    points = property(lambda self: self.costs(None), doc=costs.__doc__)


@Support.register
class Free(Space, _MembersOfRelease2):
    """A support that the run finds: weighted atoms that follow the data, with no grid or blur.

    It is the default for tables. `barycenter` takes `columns`, `by`, `keys` and `levels` from the
    data if they are left out. See docs/free-support.md and docs/harmonise.md.

    Parameters
    ----------
    columns : sequence of str or int, optional
        The names of the columns to move, or their number.
    atoms : int, optional
        The number of atoms for each key. By default it is 1,024 in several columns together, and
        otherwise it follows the sites' numbers of rows.
    scale : "auto", "none" or array of shape (d,), default "auto"
        What each column is divided by before distances are taken: its spread at the sites,
        nothing, or the given number.
    bounds : array of shape (2,) or (d, 2), or mapping from names to pairs, optional
        Public (low, high) limits of the columns. Differential privacy lays its bins between
        them. A quantile map does not carry a new value across them.
    by : sequence of str, optional
        The names of the parts of a key. Each key gets a barycenter of its own.
    keys : iterable of keys, optional
        The keys to answer. A key is a text, or a sequence with one text for each name in `by`.
    levels : array, optional
        The levels, from 0 to 1, at which quantile tables are averaged.
    joint : bool, default True
        With False, each column gets a barycenter of its own. Cells may then be missing, and
        there may be 100,000 columns, but the result says nothing of their dependence.
    covariates : sequence of str, optional
        Columns of numbers or categories whose effect is to be kept. They are not moved.

    Examples
    --------
    >>> Free(["thickness", "volume"], joint=False, covariates=["age", "sex"]).dimension
    2
    """

    def __init__(
        self,
        columns: Sequence[str] | int | None = None,
        *,
        atoms: int | None = None,
        scale: Literal["auto", "none"] | ArrayLike | None = "auto",
        bounds: ArrayLike | Mapping[str, ArrayLike] | None = None,
        by: Sequence[str] = (),
        keys: Iterable[Sequence[str] | str] | None = None,
        levels: ArrayLike | None = None,
        joint: bool = True,
        covariates: Sequence[str] = (),
    ) -> None:
        if joint not in (True, False):
            raise InputError(f"joint: {joint!r:.80} will not do. Use True or False.")
        self.joint = bool(joint)
        if isinstance(columns, Integral):
            dimension = int(columns)
        else:
            self.names = as_names(columns, "columns")
            dimension = len(self.names or ())
        check_column_count(dimension, joint=self.joint)
        if atoms is not None and (not isinstance(atoms, Integral) or atoms < 1):
            raise InputError(f"atoms: {atoms!r} will not do. Use a whole number from 1.")
        self.atoms = None if atoms is None else int(atoms)
        self.by = as_names(by, "by") or ()
        self.keys = () if keys is None else _as_keys(keys, self.by)
        self.levels = None if levels is None else _as_levels(levels)
        self.covariates = as_names(covariates, "covariates") or ()
        self._check_covariates()
        self._given: dict[str, Any] = {"atoms": atoms, "scale": scale, "bounds": bounds}
        self._given |= {"joint": joint, "covariates": self.covariates}
        self.dimension = dimension
        """0 while the columns are not known."""
        self.scale = _as_scale(scale, dimension)
        """None if each column is to be divided by its own spread."""
        self.bounds = self._as_bounds(bounds) if dimension and bounds is not None else None
        self._check_size()
        self.size = self.key_count * self.most_atoms
        self.shape = (self.size,)

    def updated(self, **found: Any) -> Free:
        """A copy in which these arguments, which were left open, are filled in."""
        own = {"columns": self.names or self.dimension or None, "by": self.by}
        shared = {"keys": self.keys or None, "levels": self.levels}
        return Free(**self._given | own | shared | found)

    def _as_bounds(self, bounds: ArrayLike | Mapping[str, ArrayLike]) -> Array:
        names = self.coordinate_names()
        if isinstance(bounds, Mapping):
            if set(bounds) != set(names):
                raise InputError(f"bounds: give a [low, high] for each of {', '.join(names)}.")
            ends = finite_array([bounds[name] for name in names], "bounds")  # type: ignore[arg-type]
        else:
            ends = finite_array(bounds, "bounds")
        if ends.shape == (2,):
            ends = np.tile(ends, (self.dimension, 1))
        if ends.shape != (self.dimension, 2) or (ends[:, 0] >= ends[:, 1]).any():
            raise InputError(
                f"bounds: give a [low, high] for each of the {self.dimension} columns, with low "
                "below high."
            )
        return ends

    def _check_covariates(self) -> None:
        if len(self.covariates) > MAX_COVARIATES:
            raise InputError(f"covariates: the limit is {MAX_COVARIATES}. Name fewer.")
        if self.covariates and self.levels is not None:
            raise InputError("covariates: quantile tables have no rows to fit. Remove covariates.")
        for field, names in (("columns", self.names or ()), ("by", self.by)):
            if twice := [name for name in self.covariates if name in names]:
                raise InputError(
                    f"covariates: {twice[0]!r:.80} is also in `{field}`. Name it in only one."
                )

    def _check_size(self) -> None:
        if self.levels is not None and self.dimension > 1:
            raise InputError("levels: a quantile table has one column of values. Name that one.")
        if not self.is_columnwise and self.most_atoms <= self.dimension:
            raise InputError(
                f"atoms: {self.atoms} cannot hold the covariance of {self.dimension} columns. "
                f"Use at least {self.dimension + 1}."
            )
        values = self.key_count * self.most_atoms * self.dimension
        if values > MAX_ATOM_VALUES:
            raise InputError(
                f"keys × atoms × columns is {values:,}, and the limit is {MAX_ATOM_VALUES:,}. "
                "Use fewer atoms, or split the keys among jobs."
            )

    @property
    def is_columnwise(self) -> bool:
        """Whether quantile averaging gives the answer: in one column, or in each column alone."""
        return self.dimension <= 1 or not self.joint

    @property
    def key_count(self) -> int:
        return len(self.keys) or 1

    @property
    def most_atoms(self) -> int:
        """The most atoms that one key can have."""
        return (self.atoms or self.default_atoms) if self.levels is None else len(self.levels)

    @property
    def default_atoms(self) -> int:
        """Many keys or columns share a fixed number of values, which limits a message's size."""
        if self.is_columnwise:
            functions = self.key_count * max(self.dimension, 1)
            budget = 1 << 20 if self.dimension <= 1 else 10_000_000
            return min(max(budget // functions, 64), 4096)
        return max(min(max((1 << 14) // self.key_count, 128), 1024), 2 * self.dimension)

    def default_gamma(self) -> float:
        """No free solver uses γ. This value is kept because jobs' fingerprints include it."""
        return 3 * max(self.dimension, 1) / 10

    @property
    def public_bins(self) -> tuple[Axis, ...] | None:
        count = _BINS.get(self.dimension)
        if self.bounds is None or count is None:
            return None
        halves = np.diff(self.bounds, axis=1) / (2 * count)
        centres = self.bounds + halves * [1, -1]
        return tuple(Axis(low, high, count) for low, high in centres.tolist())

    def description(self) -> str:
        arrays = [None if a is None else a.tolist() for a in (self.scale, self.bounds, self.levels)]
        agreed = [self.names, self.atoms, self.by, self.keys, *arrays]
        if not self.joint or self.covariates:
            # Only then, so that jobs from before these keys keep their fingerprint.
            agreed += [self.joint, self.covariates]
        digest = hashlib.sha256(json.dumps(agreed).encode()).hexdigest()[:16]
        return f"free in {self.dimension} columns and {len(self.keys)} keys, with checksum {digest}"

    def in_words(self) -> str:
        columns = "1 column" if self.dimension == 1 else f"{self.dimension:,} columns"
        each = f" for each of {len(self.keys):,} keys" if self.keys else ""
        if self.levels is not None:
            return f"free: quantiles at {len(self.levels)} levels{each}"
        alone = "" if self.joint else ", each column alone"
        kept = f", keeping the effect of {', '.join(self.covariates)}" if self.covariates else ""
        return f"free: up to {self.most_atoms:,} atoms in {columns}{each}{alone}{kept}"

    def stored_paths(self) -> list[str]:
        return ["support/points", "support/counts", *["support/effects"] * bool(self.covariates)]


def check_column_count(count: int, *, joint: bool = True) -> None:
    """Refuse more columns than a free support takes."""
    if not 0 <= count <= (MAX_COLUMNS if joint else MAX_SEPARATE_COLUMNS):
        raise InputError(
            f"there are {count:,} columns, and a free support takes 1 to {MAX_COLUMNS:,}, or to "
            f"{MAX_SEPARATE_COLUMNS:,} with `joint: false`. "
            "Choose some, or check that rows are observations and columns are variables."
        )


def _as_keys(given: Iterable[Sequence[str] | str], by: tuple[str, ...]) -> tuple[Key, ...]:
    keys = tuple(dict.fromkeys(map(as_key, given)))
    if not 1 <= len(keys) <= MAX_KEYS:
        raise InputError(f"keys: there are {len(keys):,}. Give between 1 and {MAX_KEYS:,}.")
    for key in keys:
        if len(key) != len(by):
            raise InputError(
                f"keys: {list(key)!r:.80} has {len(key)} parts, and `by` names {len(by)} columns. "
                "Give one part for each."
            )
    return keys


def _as_levels(given: ArrayLike) -> Array:
    levels = np.unique(finite_array(given, "levels"))
    if not len(levels) or levels[0] < 0 or levels[-1] > 1:
        raise InputError("levels: give numbers from 0 to 1. Write 0.95 for 95%.")
    return levels


def _as_scale(given: Any, dimension: int) -> Array | None:
    if given is None or isinstance(given, str):
        if given not in ("auto", "none", None):
            raise InputError(f"scale: {given!r} is not known. Use auto, none or a list of numbers.")
        return None if given == "auto" else np.ones(dimension)
    scale = finite_array(given, "scale").ravel()
    if (scale <= 0).any() or dimension not in (0, len(scale)):
        raise InputError(f"scale: give a number above 0 for each of the {dimension} columns.")
    return scale
