"""The atoms that a run on a free support found."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.errors import InputError
from barymesh.limits import MAX_COLUMNS
from barymesh.model.effects import Effects
from barymesh.model.labels import Key, as_key, key_words
from barymesh.model.supports.base import Fetch, Marginal, Support
from barymesh.model.supports.space import Space
from barymesh.notices import warn


class Atoms(Support):
    """Points (n, d), key after key. In one column, each key's are in rising order.

    Key k has the points from `starts[k]` up to `starts[k + 1]`, and `holders[k]` sites hold it.
    With `levels`, a key's points are its quantiles at those levels.

    Where `joint` is false, each column lists its own quantiles in rising order, or NaN if it has
    no answer. A point is then no observation, and says nothing of how the columns go together.
    With `effects`, the points describe rows whose covariates are the sites' mean ones.
    """

    kind = "free"

    def __init__(
        self,
        points: Array,
        starts: Indices,
        holders: Indices,
        *,
        asked: str,
        names: Sequence[str] | None = None,
        by: Sequence[str] = (),
        keys: Sequence[Key] = (),
        levels: Array | None = None,
        notes: Sequence[str] = (),
        joint: bool = True,
        bounds: Array | None = None,
        scale: Array | None = None,
        effects: Effects | None = None,
    ) -> None:
        self._points = points
        self.starts = starts
        self.holders = holders
        self._asked = asked
        """The description of the job's support."""
        self.names = tuple(names) if names else None
        self.by = tuple(by)
        self.keys = tuple(keys)
        self.levels = levels
        self.notes = tuple(notes)
        self.joint = joint
        self.bounds = bounds
        self.scale = scale
        """With `bounds`: as the job gave them."""
        self.effects = effects
        self.covariates = tuple(each.name for each in effects.covariates) if effects else ()
        super().__init__((len(points),), points.shape[1], "squared")

    @property
    def points(self) -> Array:
        return self._points

    @property
    def is_columnwise(self) -> bool:
        """Whether quantile averaging found them: in one column, or in each column alone."""
        return self.dimension == 1 or not self.joint

    # These points are an answer, so they take the same data as the free support did.
    check_masses = Space.check_masses
    check_table = Space.check_table

    @cached_property
    def _key_numbers(self) -> dict[Key, int]:
        return {key: k for k, key in enumerate(self.keys)}

    def key_number(self, key: Any) -> int:
        if not self.keys:
            return super().key_number(key)
        if (number := self._key_numbers.get(as_key(key))) is None:
            raise InputError(
                f"the result has no key {key_words(as_key(key))}. Use one of result.keys, such as "
                f"{self.keys[0]!r:.80}."
            )
        return number

    def slice_of(self, number: int) -> slice:
        return slice(int(self.starts[number]), int(self.starts[number + 1]))

    def of_key(self, number: int) -> Atoms:
        points = self._points[self.slice_of(number)]
        return Atoms(
            points,
            np.array([0, len(points)]),
            self.holders[number : number + 1],
            asked=self._asked,
            names=self.names,
            levels=self.levels,
            joint=self.joint,
            bounds=self.bounds,
            scale=self.scale,
            effects=self.effects and self.effects.of_keys(slice(number, number + 1)),
        )

    def need_one_key(self) -> None:
        if self.keys:
            raise InputError(
                f"the result has a barycenter for each {' and '.join(self.by)}. Choose one, as in "
                f"result.of({self.keys[0]!r:.80})."
            )

    def _marginals(self, masses: Array) -> list[Marginal]:
        self.need_one_key()
        return super()._marginals(masses)

    def mean_of(self, masses: Array) -> Array:
        self.need_one_key()
        # About an atom, so that a constant column keeps its value to the last bit.
        origin = self._points[len(masses) // 2]
        return np.asarray(origin + masses @ (self._points - origin))

    def own_spread(self, masses: Array) -> Array:
        return np.sqrt(masses @ (self._points - self.mean_of(masses)) ** 2)

    def covariance_of(self, masses: Array) -> Array:
        """Where each column was treated alone, the entries off the diagonal are NaN."""
        if self.joint:
            return super().covariance_of(masses)
        if self.dimension > MAX_COLUMNS:
            raise InputError(
                "each column was treated alone, so the result has no covariances. Use its "
                "quantiles, or `barymesh summary` for each column's standard deviation."
            )
        covariance = np.full((self.dimension, self.dimension), np.nan)
        np.fill_diagonal(covariance, self.own_spread(masses) ** 2)
        return covariance

    def quantiles_of(self, masses: Array, levels: Array) -> Array:
        """As NumPy's default: straight between atoms, from the first at 0 to the last at 1."""
        self.need_one_key()
        if self.is_columnwise:
            at = _levels_of(masses) if self.levels is None else self.levels
            found = [np.interp(levels, at, values) for values in self._points.T]
        else:
            marginals = self._marginals(masses)
            found = [np.interp(levels, _levels_of(each.masses), each.values) for each in marginals]
        return np.stack(found, axis=-1)

    def sample_from(self, masses: Array, count: int, rng: np.random.Generator) -> Array:
        self.need_one_key()
        if self.levels is not None:
            return self.quantiles_of(masses, rng.random(count))
        if self.joint or self.dimension == 1:
            return super().sample_from(masses, count, rng)
        warn(
            "each column was treated alone, so each is drawn alone. The draws say nothing of "
            "how the columns depend on each other."
        )
        atoms = rng.choice(self.size, (count, self.dimension), p=masses / masses.sum())
        return np.take_along_axis(self._points, atoms, axis=0)

    def _squared_distances(self, sources: Array) -> Array:
        return np.asarray(((sources[:, None] - self._points) ** 2).sum(axis=2))

    def squared_spacing(self) -> float:
        return self._typical_gap(self._squared_distances)

    def blur(self, gamma: float) -> None:
        return None

    def description(self) -> str:
        return self._asked

    def in_words(self) -> str:
        words = f"{self.size:,} free atoms" + (f" for {len(self.keys):,} keys" if self.keys else "")
        if not self.joint and self.dimension > 1:
            words += f" in each of {self.dimension:,} columns alone"
        if self.covariates:
            words += f", at the sites' mean {', '.join(self.covariates)}"
        return words

    def stored_paths(self) -> list[str]:
        return ["support/points", "support/counts", *["support/effects"] * bool(self.effects)]

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        described: dict[str, Any] = {
            "points": self.size,
            "dimension": self.dimension,
            "asked": self._asked,
            "columns": self.names,
            "by": self.by,
            "keys": self.keys,
            "levels": None if self.levels is None else self.levels.tolist(),
            "notes": self.notes,
            "joint": self.joint,
            "bounds": None if self.bounds is None else self.bounds.tolist(),
            "scale": None if self.scale is None else self.scale.tolist(),
        }
        counts = np.column_stack([np.diff(self.starts), self.holders]).astype(np.float64)
        arrays = {"support/points": self._points, "support/counts": counts}
        if self.effects:
            described["covariates"], arrays["support/effects"] = self.effects.to_stored()
        return described, arrays

    @classmethod
    def from_stored(cls, described: Mapping[str, Any], fetch: Fetch) -> Support:
        def required(path: str, *shape: int) -> Array:
            if (values := fetch(path)) is None:
                raise InputError(f"{path}.npy is missing. Run the job again.")
            return values.reshape(shape)

        def optional(key: str) -> Array | None:
            return None if described.get(key) is None else np.array(described[key], np.float64)

        keys = [tuple(key) for key in described["keys"]]
        sizes, holders = required("support/counts", len(keys) or 1, 2).astype(np.intp).T
        effects = None
        if covariates := described.get("covariates"):
            array = required("support/effects", len(sizes), -1, 1 + described["dimension"])
            effects = Effects.from_stored(covariates, array)
        return cls(
            required("support/points", int(sizes.sum()), described["dimension"]),
            np.append(0, np.cumsum(sizes)),
            holders,
            asked=described["asked"],
            names=described["columns"],
            by=described["by"],
            keys=keys,
            levels=optional("levels"),
            notes=described["notes"],
            joint=described.get("joint", True),
            bounds=optional("bounds"),
            scale=optional("scale"),
            effects=effects,
        )


def _levels_of(masses: Array) -> Array:
    """The middle level of each atom, stretched so that the first is at 0 and the last at 1."""
    centres = np.cumsum(masses) - masses / 2
    return np.asarray((centres - centres[0]) / (centres[-1] - centres[0] or 1.0))
