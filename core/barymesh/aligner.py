"""A scikit-learn style transformer. It works without scikit-learn, and without pandas."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Literal, Self

import numpy as np

from barymesh.api import barycenter, transport
from barymesh.arrays import Array, Indices, finite_array
from barymesh.errors import InputError
from barymesh.model.labels import by_label, is_frame, is_series
from barymesh.model.measures import Samples
from barymesh.model.supports import Free


def _base() -> Any:
    """With scikit-learn's own bases it can be cloned, searched over and put in a pipeline."""
    if find_spec("sklearn") is None:
        return object
    bases = import_module("sklearn.base")
    return type("Transformer", (bases.TransformerMixin, bases.BaseEstimator), {})


class GroupAligner(_base()):  # type: ignore[misc]
    """Moves each group's rows onto the barycenter of all groups.

    `group` is the label of a DataFrame's column, or the position of an array's, that holds the
    groups. It is left out of the output. Without it, pass `groups` to `fit` and `transform`.
    `columns` are those to align, by default all other numeric ones; the rest pass through.
    `weights` are the groups': "size", "equal" or a mapping. `amount`, `split_ties` and
    `random_state` are as in `transport`. After `fit`, `result_` holds the barycenter, and
    `groups_` maps each group to its agent there.
    """

    def __init__(
        self,
        group: Any = None,
        *,
        columns: Sequence[Any] | None = None,
        weights: Literal["size", "equal"] | Mapping[Any, float] = "size",
        amount: float = 1.0,
        split_ties: bool = False,
        random_state: int | None = None,
    ) -> None:
        self.group = group
        self.columns = columns
        self.weights = weights
        self.amount = amount
        self.split_ties = split_ties
        self.random_state = random_state

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Find the barycenter and each group's map. `y` is not used."""
        table = _as_table(X)
        rows = self._rows_by_group(table, groups, X)
        self._kept = [label for label in _labels(table) if label != self.group]
        self._aligned = list(self.columns or filter(lambda c: _is_numeric(table, c), self._kept))
        if not self._aligned or not set(self._aligned) <= set(self._kept):
            raise InputError("columns: name some numeric columns of X, other than the group's.")
        values = self._values(table)
        self.groups_ = {group: f"group-{k}" for k, group in enumerate(rows)}
        self.n_features_in_ = table.shape[1]
        self.result_ = barycenter(
            {self.groups_[group]: Samples(values[held]) for group, held in rows.items()},
            Free([str(label) for label in self._aligned]),
            weights=self._weights(rows),
            graph="star",
        )
        return self

    def transform(self, X: Any, groups: Any = None) -> Any:
        """Rows of the groups that `fit` saw, old or new. A DataFrame gives a DataFrame."""
        if not hasattr(self, "result_"):
            raise InputError("this GroupAligner is not fitted yet. Call fit first.")
        table = _as_table(X)
        if missing := [label for label in self._kept if label not in _labels(table)]:
            raise InputError(f"X: it lacks the column {missing[0]!r}. Give those that fit had.")
        values = self._values(table)
        rng = np.random.default_rng(self.random_state)
        for group, held in self._rows_by_group(table, groups, X).items():
            if group not in self.groups_:
                raise InputError(
                    f"group {group!r:.80} has no map, as fit did not see it. Fit again."
                )
            values[held] = transport(
                self.result_,
                self.groups_[group],
                values[held],
                amount=self.amount,
                split_ties=self.split_ties,
                seed=rng,
            )
        moved = dict(zip(self._aligned, values.T, strict=True))
        if not is_frame(table):
            return np.column_stack([moved.get(label, table[:, label]) for label in self._kept])
        found = table[self._kept].copy()
        for label, column in moved.items():
            found[label] = column
        return found

    def fit_transform(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        """`fit`, and `transform` the same rows."""
        return self.fit(X, y, groups).transform(X, groups)

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The output's columns."""
        names = [label if isinstance(label, str) else f"x{label}" for label in self._kept]
        return np.array(names, dtype=object)

    def _values(self, table: Any) -> Array:
        chosen = table[self._aligned] if is_frame(table) else table[:, self._aligned]
        return finite_array(chosen, "X").copy()

    def _rows_by_group(self, table: Any, groups: Any, given: Any) -> dict[Any, Indices]:
        if groups is None:
            if self.group not in _labels(table):
                raise InputError(
                    f"group: {self.group!r} is no column of X. Name the column of groups, or pass "
                    "groups=."
                )
            groups = table[self.group] if is_frame(table) else table[:, self.group]
        groups = by_label(groups, given, "groups")
        if np.shape(groups) != (len(table),):
            raise InputError(f"groups: give {len(table):,}, one for each row.")
        if is_series(groups) and groups.isna().any():
            raise InputError("groups: some are missing. Give those rows a group, or drop them.")
        rows: dict[Any, list[int]] = {}
        for row, group in enumerate(np.asarray(groups, dtype=object).tolist()):
            if group != group:
                raise InputError("groups: some are NaN. Give those rows a group, or drop them.")
            rows.setdefault(group, []).append(row)
        return {group: np.array(held) for group, held in rows.items()}

    def _weights(self, rows: Mapping[Any, Indices]) -> list[float]:
        if isinstance(self.weights, str) and self.weights in ("size", "equal"):
            return [len(held) if self.weights == "size" else 1 for held in rows.values()]
        if isinstance(self.weights, str) or any(group not in self.weights for group in rows):
            raise InputError('weights: use "size", "equal", or a mapping that has every group.')
        return [self.weights[group] for group in rows]


def _as_table(given: Any) -> Any:
    if is_frame(given):
        return given
    if is_series(given):
        return given.to_frame()
    table = np.asanyarray(given)
    if table.ndim not in (1, 2) or not table.size:
        raise InputError(f"X: it has shape {table.shape}. Give one row for each observation.")
    return table.reshape(len(table), -1)


def _labels(table: Any) -> list[Any]:
    return list(table.columns if is_frame(table) else range(table.shape[1]))


def _is_numeric(table: Any, label: Any) -> bool:
    return not is_frame(table) or table[label].dtype.kind in "fiu"
