"""The atoms that a run on a free support found."""

from __future__ import annotations  # Naming np.random would import it, in every agent.

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.errors import InputError
from barymesh.model.labels import Key, as_key, key_words
from barymesh.model.supports.base import Fetch, Marginal, Support
from barymesh.model.supports.space import Space


class Atoms(Support):
    """Points (n, d), key after key. In one column, each key's are in rising order.

    Key k has the points from `starts[k]` up to `starts[k + 1]`, and `holders[k]` sites hold it.
    With `levels`, a key's points are its quantiles at those levels.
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
        super().__init__((len(points),), points.shape[1], "squared")

    @property
    def points(self) -> Array:
        return self._points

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

    def quantiles_of(self, masses: Array, levels: Array) -> Array:
        """As NumPy's default: straight between atoms, from the first at 0 to the last at 1."""
        found = []
        for values, shares, _ in self._marginals(masses):
            at = self.levels
            if at is None:
                centres = np.cumsum(shares) - shares / 2
                at = (centres - centres[0]) / (centres[-1] - centres[0] or 1.0)
            found.append(np.interp(levels, at, values))
        return np.stack(found, axis=-1)

    def sample_from(self, masses: Array, count: int, rng: np.random.Generator) -> Array:
        self.need_one_key()
        if self.levels is None:
            return super().sample_from(masses, count, rng)
        return self.quantiles_of(masses, rng.random(count))

    def _squared_distances(self, sources: Array) -> Array:
        return np.asarray(((sources[:, None] - self._points) ** 2).sum(axis=2))

    def squared_spacing(self) -> float:
        return self._typical_gap(self._squared_distances)

    def blur(self, gamma: float) -> None:
        return None

    def description(self) -> str:
        return self._asked

    def in_words(self) -> str:
        return f"{self.size:,} free atoms" + (f" for {len(self.keys):,} keys" if self.keys else "")

    def to_stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        described = {
            "points": self.size,
            "dimension": self.dimension,
            "asked": self._asked,
            "columns": self.names,
            "by": self.by,
            "keys": self.keys,
            "levels": None if self.levels is None else self.levels.tolist(),
            "notes": self.notes,
        }
        counts = np.column_stack([np.diff(self.starts), self.holders]).astype(np.float64)
        return described, {"support/points": self._points, "support/counts": counts}

    @classmethod
    def from_stored(cls, described: Mapping[str, Any], fetch: Fetch) -> Support:
        def required(path: str, *shape: int) -> Array:
            if (values := fetch(path)) is None:
                raise InputError(f"{path}.npy is missing. Run the job again.")
            return values.reshape(shape)

        keys = [tuple(key) for key in described["keys"]]
        sizes, holders = required("support/counts", len(keys) or 1, 2).astype(np.intp).T
        levels = described["levels"]
        return cls(
            required("support/points", int(sizes.sum()), described["dimension"]),
            np.append(0, np.cumsum(sizes)),
            holders,
            asked=described["asked"],
            names=described["columns"],
            by=described["by"],
            keys=keys,
            levels=None if levels is None else np.array(levels, dtype=np.float64),
            notes=described["notes"],
        )
