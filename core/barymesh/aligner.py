"""A scikit-learn style transformer. It works without scikit-learn, and without pandas."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Literal, Self

import numpy as np

from barymesh import notices
from barymesh.api import barycenter, transport
from barymesh.arrays import Array, Indices
from barymesh.errors import InputError
from barymesh.limits import MAX_COLUMNS
from barymesh.model.covariates import Covariates, as_covariate, as_numbers, taken
from barymesh.model.labels import by_label, is_frame, is_series
from barymesh.model.measures import Samples
from barymesh.model.supports import Free

_TRANSFORMER: Any = object
_NOT_FITTED: Any = AttributeError
if find_spec("sklearn"):
    # With scikit-learn's own bases it can be cloned, searched over and put in a pipeline.
    _bases = import_module("sklearn.base")
    _TRANSFORMER = type("Transformer", (_bases.TransformerMixin, _bases.BaseEstimator), {})
    _NOT_FITTED = import_module("sklearn.exceptions").NotFittedError


class NotFittedError(InputError, _NOT_FITTED):  # type: ignore[misc]
    """It is also scikit-learn's error of this name, if that is installed."""


class GroupAligner(_TRANSFORMER):  # type: ignore[misc]
    """Moves each group's rows onto the barycenter of all groups.

    Use it to remove batch or site effects from one table. A fitted aligner holds its groups' raw
    values within their maps, so **a pickle of it is as sensitive as the table**.

    Parameters
    ----------
    group : label or list of labels, optional
        The columns that tell the groups apart: labels in a DataFrame, or positions in an array.
        They are left out of the output. Without any, pass `groups` to `fit` and `transform`.
    columns : sequence of labels, optional
        The columns to align. By default these are all numeric ones that are neither groups nor
        covariates. The other columns pass through unchanged.
    weights : "size", "equal" or a mapping by group, default "size"
        How much each group counts. `barymesh init` has the other default, equal weights.
    amount : float, default 1
        The share of the way that rows move.
    split_ties : bool, default False
        Whether equal rows may go to different places, at random.
    random_state : int, optional
        The seed for splitting ties.
    joint : bool, optional
        True aligns the columns together, and False aligns each alone. By default they are aligned
        together, unless cells are missing, there are over 1,024 columns, or there are fewer rows
        than columns. Then a warning says so.
    covariates : sequence of labels, optional
        Columns, numeric or categorical, whose effect on the others is to be kept.
    missing : sequence of float, optional
        Codes such as -999 that stand for a missing cell. They come out as NaN.
    robust : bool, default False
        Whether to align onto the Wasserstein median, which a few stray groups cannot move far.
    handle_unknown : "error" or "fit", default "error"
        What `transform` does with a group that `fit` did not see: refuse it, or fit its map to
        the rows that it is given.

    Attributes
    ----------
    result_ : Result
        The barycenter.
    groups_ : dict
        The name of each group's agent in `result_`. With several columns, a group is a tuple.
    weights_ : dict
        The weight that each group was given.
    joint_ : bool
        Whether the columns were aligned together.
    n_features_in_ : int
        The number of columns that `fit` saw.
    feature_names_in_ : array of str
        Their names, if `fit` saw a DataFrame whose labels are all texts.

    Examples
    --------
    >>> GroupAligner().fit_transform([0, 1, 10, 11], groups=["a", "a", "b", "b"]).ravel()
    array([5., 6., 5., 6.])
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
        joint: bool | None = None,
        covariates: Sequence[Any] | None = None,
        missing: Sequence[float] | None = None,
        robust: bool = False,
        handle_unknown: Literal["error", "fit"] = "error",
    ) -> None:
        self.group = group
        self.columns = columns
        self.weights = weights
        self.amount = amount
        self.split_ties = split_ties
        self.random_state = random_state
        self.joint = joint
        self.covariates = covariates
        self.missing = missing
        self.robust = robust
        self.handle_unknown = handle_unknown

    def fit(self, X: Any, y: Any = None, groups: Any = None) -> Self:
        """Find the barycenter and each group's map.

        Parameters
        ----------
        X : DataFrame or array of shape (N, d)
            One row for each observation.
        y : ignored
            It is there for pipelines.
        groups : array of shape (N,), optional
            Each row's group, if `X` has no column for it.

        Returns
        -------
        GroupAligner
            This aligner.

        Examples
        --------
        >>> GroupAligner().fit([0, 1, 10, 11], groups=["a", "a", "b", "b"]).result_.mean()
        array([5.5])
        """
        if self.handle_unknown not in ("error", "fit"):
            raise InputError(f'handle_unknown: use "error" or "fit", not {self.handle_unknown!r}.')
        table = _as_table(X)
        rows = self._rows_by_group(table, groups, X)
        self._choose_columns(table)
        values = self._values(table)
        covariates = self._covariates(table)
        self.groups_ = {group: f"group-{k}" for k, group in enumerate(rows)}
        self.weights_ = self._weights(rows)
        with _naming(self.groups_):
            self.joint_ = _suits_joint(values) if self.joint is None else self.joint
            sites = {
                self.groups_[group]: Samples(values[held], covariates=taken(covariates, held))
                for group, held in rows.items()
            }
            names = [str(label) for label in self._aligned]
            self.result_ = barycenter(
                sites,
                Free(names, joint=self.joint_, covariates=list(covariates)),
                weights=list(self.weights_.values()),
                graph="star",
                robust=self.robust,
            )
        return self

    def transform(self, X: Any, groups: Any = None) -> Any:
        """Move rows, old or new, by the maps of their groups.

        Parameters
        ----------
        X : DataFrame or array of shape (N, d)
            Rows with the columns that `fit` saw.
        groups : array of shape (N,), optional
            Each row's group, if `X` has no column for it.

        Returns
        -------
        DataFrame or array
            The same type as `X`, without the groups' columns.

        Examples
        --------
        >>> aligner = GroupAligner().fit([0, 1, 10, 11], groups=["a", "a", "b", "b"])
        >>> aligner.transform([10], groups=["b"])
        array([[5.]])
        """
        self._need_fit()
        table = _as_table(X)
        # If only one of `fit` and this call has labels, columns are matched by position.
        is_by_position = table.shape[1] == len(self._seen) and is_frame(table) != self._saw_frame
        is_by_position &= _labels(table) != self._seen
        if is_by_position:
            table = import_module("pandas").DataFrame(np.asarray(table), columns=self._seen)
        if lacking := set(self._kept) - set(_labels(table)):
            raise InputError(
                f"X has {table.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. Add the column {lacking.pop()!r:.80}."
            )
        values = self._values(table)
        covariates = self._covariates(table)
        rng = np.random.default_rng(self.random_state)
        for group, held in self._rows_by_group(table, groups, X).items():
            if group not in self.groups_ and self.handle_unknown == "error":
                raise InputError(
                    f"group {group!r:.80} has no map, as fit did not see it. Fit again, or set "
                    'handle_unknown="fit".'
                )
            agent = self.groups_.get(group, f"group-{len(self.groups_)}")
            with _naming({group: agent}):
                values[held] = transport(
                    self.result_,
                    agent,
                    values[held],
                    amount=self.amount,
                    split_ties=self.split_ties,
                    seed=rng,
                    covariates=taken(covariates, held) or None,
                    new_site=group not in self.groups_,
                )
        moved = self._with_values(table, values)
        return np.asarray(moved) if is_by_position else moved

    def fit_transform(self, X: Any, y: Any = None, groups: Any = None) -> Any:
        """Call `fit`, and then `transform` the same rows.

        Parameters
        ----------
        X, y, groups
            They are as for `fit`.

        Returns
        -------
        DataFrame or array
            The same type as `X`, without the groups' columns.

        Examples
        --------
        >>> GroupAligner(amount=0.5).fit_transform([0, 1, 10, 11], groups=list("aabb")).ravel()
        array([2.5, 3.5, 7.5, 8.5])
        """
        return self.fit(X, y, groups).transform(X, groups)

    def get_feature_names_out(self, input_features: Any = None) -> Any:
        """The names of the output's columns.

        Parameters
        ----------
        input_features : sequence of str, optional
            The names of the input's columns. By default they are those that `fit` saw, or else
            x0, x1 and so on.

        Returns
        -------
        array of str
            Those names, without the groups' columns.

        Examples
        --------
        >>> aligner = GroupAligner(group=0).fit([[1, 0], [1, 1], [2, 10], [2, 11]])
        >>> aligner.get_feature_names_out(["site", "dose"]).tolist()
        ['dose']
        """
        self._need_fit()
        names = [label if isinstance(label, str) else f"x{label}" for label in self._seen]
        if input_features is not None:
            if hasattr(self, "feature_names_in_") and list(input_features) != names:
                raise InputError("input_features is not equal to feature_names_in_. Leave it out.")
            if len(input_features) != len(names):
                raise InputError(f"input_features should have length equal to {len(names)}.")
            names = list(input_features)
        name_of = dict(zip(self._seen, names, strict=True))
        return np.array([name_of[label] for label in self._kept], dtype=object)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "result_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.joint is not True
        return tags

    def _need_fit(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("this GroupAligner is not fitted yet. Call fit first.")

    def _choose_columns(self, table: Any) -> None:
        self._seen = _labels(table)
        self._saw_frame = is_frame(table)
        self.n_features_in_ = len(self._seen)
        if all(isinstance(label, str) for label in self._seen):
            self.feature_names_in_ = np.array(self._seen, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        grouping = self._group_labels(table)
        self._kept = [label for label in self._seen if label not in grouping]
        covariates = _listed(self.covariates)
        if lacking := [label for label in covariates if label not in self._kept]:
            raise InputError(f"covariates: {lacking[0]!r:.80} is no column of X, or is a group's.")
        others = [label for label in self._kept if label not in covariates]
        self._aligned = _listed(self.columns) or _numeric(table, others)
        if not self._aligned or not set(self._aligned) <= set(others):
            raise InputError("columns: name numeric columns of X that are no group or covariate.")

    def _values(self, table: Any) -> Array:
        chosen = table[self._aligned] if is_frame(table) else table[:, self._aligned]
        values = as_numbers(chosen, "X")
        is_missing = np.isin(values, as_numbers(_listed(self.missing), "missing"))
        if np.ma.isMaskedArray(chosen):
            is_missing |= np.ma.getmaskarray(chosen)
        return np.where(is_missing, np.nan, values)

    def _covariates(self, table: Any) -> Covariates:
        return {
            str(label): as_covariate(_column(table, label), f"covariate {label!r:.80}")
            for label in _listed(self.covariates)
        }

    def _with_values(self, table: Any, values: Array) -> Any:
        if not is_frame(table):
            moved = dict(zip(self._aligned, values.T, strict=True))
            return np.column_stack([moved.get(label, table[:, label]) for label in self._kept])
        pandas = import_module("pandas")
        frame = pandas.DataFrame(values, index=table.index, columns=self._aligned)
        return pandas.concat([table.drop(columns=self._aligned), frame], axis=1)[self._kept]

    def _group_labels(self, table: Any) -> list[Any]:
        is_one_label = isinstance(self.group, tuple) and self.group in _labels(table)
        return [self.group] if is_one_label else _listed(self.group)

    def _rows_by_group(self, table: Any, groups: Any, given: Any) -> dict[Any, Indices]:
        labels = self._group_labels(table)
        if groups is not None:
            parts = [by_label(groups, given, "groups")]
        elif labels and set(labels) <= set(_labels(table)):
            parts = [_column(table, label) for label in labels]
        else:
            raise InputError(
                f"group: {self.group!r} is no column of X. Name the column of groups, or pass "
                "groups=."
            )
        rows: dict[Any, list[int]] = {}
        for row, key in enumerate(zip(*(_cells(part, len(table)) for part in parts), strict=True)):
            rows.setdefault(key if len(key) > 1 else key[0], []).append(row)
        return {group: np.array(held) for group, held in rows.items()}

    def _weights(self, rows: Mapping[Any, Indices]) -> dict[Any, float]:
        if isinstance(self.weights, str) and self.weights in ("size", "equal"):
            is_size = self.weights == "size"
            return {group: len(held) if is_size else 1 for group, held in rows.items()}
        if isinstance(self.weights, str) or any(group not in self.weights for group in rows):
            raise InputError('weights: use "size", "equal", or a mapping that has every group.')
        return {group: self.weights[group] for group in rows}


def _suits_joint(values: Array) -> bool:
    """Whether the columns can be aligned together. If not, it warns."""
    rows, columns = values.shape
    reasons = {
        "some cells are missing": np.isnan(values).any(),
        f"there are over {MAX_COLUMNS:,} columns": columns > MAX_COLUMNS,
        "there are fewer rows than columns": rows < columns,
    }
    reason = next((reason for reason, holds in reasons.items() if holds), None)
    if reason and columns > 1:
        notices.warn(
            f"each column is aligned alone, because {reason}. Differences in how the columns "
            "depend on each other stay. Pass joint=False to confirm that."
        )
    return reason is None


@contextmanager
def _naming(agents: Mapping[Any, str]) -> Iterator[None]:
    """Name the groups, and not their agents, in the block's warnings and errors."""
    groups = {agent: f"group {group!r:.80}" for group, agent in agents.items()}

    def named(text: str) -> str:
        return re.sub(r"\bgroup-\d+", lambda found: groups.get(found[0], found[0]), text)

    try:
        with notices.collected() as notes:
            yield
    except InputError as error:
        raise InputError(named(str(error))) from None
    notices.warn(*map(named, notes))


def _as_table(given: Any) -> Any:
    if is_frame(given):
        return given
    if is_series(given):
        return given.to_frame()
    if hasattr(given, "toarray"):
        raise InputError("X: sparse input is not supported. Pass X.toarray().")
    table = np.asanyarray(given)
    if table.ndim not in (1, 2) or not table.size:
        raise InputError(f"X: it has shape {table.shape}. Give one row for each observation.")
    return table.reshape(len(table), -1)


def _listed(labels: Any) -> list[Any]:
    """A list, from None, from one label, or from several."""
    if labels is None:
        return []
    return list(labels) if np.iterable(labels) and not isinstance(labels, str) else [labels]


def _cells(groups: Any, count: int) -> list[Any]:
    if np.shape(groups) != (count,):
        raise InputError(f"groups: give {count:,}, one for each row.")
    cells: list[Any] = np.asarray(groups, dtype=object).tolist()
    if groups.isna().any() if is_series(groups) else any(cell != cell for cell in cells):
        raise InputError("groups: some are missing. Give those rows a group, or drop them.")
    return cells


def _labels(table: Any) -> list[Any]:
    return list(table.columns if is_frame(table) else range(table.shape[1]))


def _column(table: Any, label: Any) -> Any:
    return table[label] if is_frame(table) else table[:, label]


def _numeric(table: Any, labels: list[Any]) -> list[Any]:
    if not is_frame(table):
        return labels
    kinds = {label: dtype.kind for label, dtype in zip(table.columns, table.dtypes, strict=True)}
    return [label for label in labels if kinds[label] in "fiu"]
