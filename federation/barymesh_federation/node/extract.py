"""Taking from a dataset the rows that one question may use.

A table's rows are copied to the question's own folder, and the agent reads only that copy. So it
cannot reach another column, and after a crash it resumes on the very rows that it began with.
"""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.errors import InputError
from barymesh.job import schema
from barymesh.job.spec import locate
from barymesh.model.measures import Measure, Samples
from barymesh.model.rows import Keyed, Quantiles
from barymesh.model.supports import Space
from barymesh_federation.asked_job import Keys, with_path
from barymesh_federation.node import exports
from barymesh_federation.node.config import Dataset

EXPORT = "export.csv"
_ROWS = "rows.csv"
_PLAIN = {"decimal": ".", "encoding": "utf-8"}


class Labels(msgspec.Struct):
    """What the sites must agree on before a run, and that only their data tells."""

    keys: list[list[str]] | None = []
    """None if the site does not say."""
    levels: list[float] = []


@dataclass(frozen=True)
class Extract:
    measure: Keys
    """The keys by which the site file names it."""
    labels: Labels = field(default_factory=Labels)


def own_measure(asked: Keys, dataset: Dataset, frame: Any, home: Path, work: Path) -> Keys:
    """The question's measure, with the site's own path and reading keys. `home` has node.yaml."""
    own = dataset.reading_keys
    if missing := [*own.get("missing", ()), *asked.get("missing", ())]:
        own["missing"] = missing
    if "mask" in own:
        own["mask"] = _absolute(own["mask"], home)
    if dataset.path:
        return with_path(asked, _absolute(dataset.path, home)) | own
    if dataset.sql:
        exports.export_query(dataset.sql, dataset.columns or (), work / EXPORT)
    else:
        exports.export_frame(frame, work / EXPORT)
    return with_path(asked, str(work / EXPORT)) | _PLAIN | own


def spec_of(measure: Keys) -> schema.FileSpec:
    try:
        spec: schema.FileSpec = msgspec.convert(measure, schema.FileSpec, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"the dataset's keys do not suit the question: {error}.") from None
    return spec


def extract_rows(
    measure: Measure, support: Space, asked: Keys, work: Path, *, least: int, by_key: bool
) -> Extract:
    """Copy a table's rows, or raise if there are fewer than `least`.

    With `by_key`, the keys and columns that have fewer are left out one by one.
    """
    table = _Table(measure)
    enough = table.counts(table.index if by_key else 0 * table.index) >= least - 1e-6
    if not (enough.any() if by_key else enough.all()):
        raise _too_few(least)
    points = np.where(enough[table.index], table.points, np.nan) if by_key else table.points
    kept = np.flatnonzero(~np.isnan(points).all(axis=1))
    names = asked.get("columns") or [asked["column"]]
    columns = {name: points[:, k] for k, name in enumerate(names)} | dict(measure.covariates)
    for k, name in enumerate(support.by):
        columns[name] = np.array([key[k] for key in table.keys], object)[table.index]
    own: Keys = {key: asked[key] for key in ("kind", "columns", "column") if key in asked}
    for key, values in (("weight_column", table.weights), ("level_column", table.levels)):
        if values is not None:
            own[key] = _unused_name(key, columns)
            columns[own[key]] = values
    cells = [[None if v != v else v for v in values[kept].tolist()] for values in columns.values()]
    exports.write_table(work / _ROWS, list(columns), zip(*cells, strict=True))
    (work / EXPORT).unlink(missing_ok=True)
    held = [list(table.keys[k]) for k in np.unique(table.index[kept])] if support.by else []
    levels = [] if table.levels is None else np.unique(table.levels[kept]).tolist()
    return Extract(
        own | {"path": _ROWS, "missing": asked.get("missing", [])} | _PLAIN, Labels(held, levels)
    )


def check_count(histogram: Measure, least: int) -> None:
    """A histogram of whole numbers stands for that many rows."""
    if (getattr(histogram, "observation_count", None) or least) < least:
        raise _too_few(least)


def _too_few(least: int) -> InputError:
    return InputError(f"it has fewer than {least} rows for this question (policy.min_rows).")


class _Table:
    """Samples, quantiles and keyed tables alike."""

    def __init__(self, measure: Measure) -> None:
        self._covariates = measure.covariates
        self.weights: Array | None = None
        self.levels: Array | None = None
        if isinstance(measure, Quantiles):
            self.points, self.levels = measure.values[:, None], measure.levels
        elif isinstance(measure, Samples):
            self.points = measure.points
            self.weights = measure.given_weights if measure.is_weighted else None
        else:
            assert isinstance(measure, Keyed)
            self.points, self.weights, self.levels = measure.points, measure.weights, measure.levels
        self.keys: tuple[tuple[str, ...], ...] = ((),)
        self.index: Indices = np.zeros(len(self.points), np.intp)
        if isinstance(measure, Keyed):
            self.keys, self.index = measure.keys, measure.index

    def counts(self, groups: Indices) -> Array:
        """The rows that count, by group and column.

        With weights this is Kish's effective number, so that no weight can single out one row.
        """
        weights = (
            np.ones(len(groups)) if self.weights is None else self.weights / self.weights.max()
        )
        for values in self._covariates.values():
            weights = weights * (~np.isnan(values) if values.dtype.kind == "f" else values != "")
        cells = weights[:, None] * ~np.isnan(self.points)
        sums, squares = np.zeros((2, groups.max() + 1, cells.shape[1]))
        np.add.at(sums, groups, cells)
        np.add.at(squares, groups, cells**2)
        counts: Array = np.divide(sums**2, squares, out=np.zeros_like(sums), where=squares > 1e-300)
        return counts


def _absolute(written: str | list[str], home: Path) -> str | list[str]:
    if isinstance(written, str):
        return str(locate(home.absolute(), written))
    return [str(locate(home.absolute(), each)) for each in written]


def _unused_name(name: str, taken: dict[str, Any]) -> str:
    while name in taken:
        name += "2"
    return name
