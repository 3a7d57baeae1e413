"""The job keys of tables, and what they make.

Readers are imported when needed, since every agent pays for imports as it starts.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import msgspec
import numpy as np

from barymesh.job.spec import Kind, blame, locate
from barymesh.model.measures import Histogram, Measure, Samples
from barymesh.model.rows import Keyed, Quantiles
from barymesh.model.supports import Points, Space, Support

if TYPE_CHECKING:
    from barymesh.formats.tables.quantiles import QuantileRows


class TableOptions(Kind, frozen=True, kw_only=True):
    sheet: str | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None

    @property
    def options(self) -> dict[str, Any]:
        return {"sheet": self.sheet, "decimal": self.decimal, "encoding": self.encoding}


class PointsSpec(TableOptions, frozen=True, kw_only=True, tag="points"):
    """Any points, one a row; or a cost matrix from rows to columns; or both."""

    path: str | None = None
    columns: list[str] | None = None
    cost_matrix: str | None = None

    def files(self, folder: Path) -> dict[str, Path]:
        written = {"points": self.path, "cost_matrix": self.cost_matrix}
        return {role: locate(folder, path) for role, path in written.items() if path}

    def placed(self, places: Mapping[str, str]) -> dict[str, Any]:
        keys: dict[str, Any] = msgspec.to_builtins(self)
        slots = {"points": "path", "cost_matrix": "cost_matrix"}
        return keys | {key: places[role] for role, key in slots.items() if role in places}

    def build(self, cost: Literal["squared", "distance"], folder: Path) -> Support:
        from barymesh.formats.tables.matrices import read_array

        files = self.files(folder)
        points = matrix = None
        if self.path and self.columns:
            columns = [read_array(files["points"], column=c, **self.options) for c in self.columns]
            points = np.stack(columns, axis=1)
        elif self.path:
            points = read_array(files["points"], **self.options)
        if self.cost_matrix:
            matrix = read_array(files["cost_matrix"], **self.options)
        return Points(points, cost_matrix=matrix, cost=cost)


class HistogramSpec(TableOptions, frozen=True, kw_only=True, tag="histogram"):
    """One mass for each point of the support."""

    path: str
    column: str | None = None

    def files(self, folder: Path) -> dict[str, Path]:
        return {"measure": locate(folder, self.path)}

    def build(self, support: Space, folder: Path, described: Kind) -> Measure:
        from barymesh.formats.tables.matrices import read_array

        path = locate(folder, self.path)
        masses = read_array(path, column=self.column, **self.options)
        has_spare_columns = masses.ndim == 2 and len(masses) == support.size
        hint = " Name the column of masses with `column`." if has_spare_columns else ""
        with blame(path.name, hint):
            measure = Histogram(masses)
            measure.check_fits(support)
        return measure


class RowsOptions(TableOptions, frozen=True, kw_only=True):
    path: str
    where: dict[str, str] | None = None
    """Only the rows with these texts in these columns: one site of a pooled table."""

    def files(self, folder: Path) -> dict[str, Path]:
        return {"measure": locate(folder, self.path)}


class SamplesSpec(RowsOptions, frozen=True, kw_only=True, tag="samples"):
    """A table of observations, used where they lie."""

    columns: list[str] | None = None
    weight_column: str | None = None

    def build(self, support: Space, folder: Path, described: Kind) -> Measure:
        from barymesh.formats.tables.reading import read_keyed_samples

        path = locate(folder, self.path)
        keys, names, (points, weights) = read_keyed_samples(
            path,
            support.by,
            columns=self.columns,
            default_columns=support.names or (),
            weight_column=self.weight_column,
            where=self.where,
            **self.options,
        )
        measure: Measure
        with blame(path.name):
            if support.by:
                measure = Keyed.from_rows(*keys, points, weights, names=names, by=support.by)
            else:
                measure = Samples(points, weights, names=names)
            measure.check_fits(support)
        return measure


class QuantilesSpec(RowsOptions, frozen=True, kw_only=True, tag="quantiles"):
    """A table with one row for each quantile, such as a forecast hub's."""

    level_column: str = "quantile"
    column: str = "value"

    def read(self, folder: Path, by: Sequence[str]) -> "QuantileRows":
        """The table's quantiles, for each key in the columns `by`."""
        from barymesh.formats.tables.quantiles import read_quantiles

        path = locate(folder, self.path)
        return read_quantiles(path, self.level_column, self.column, by, self.where, **self.options)

    def build(self, support: Space, folder: Path, described: Kind) -> Measure:
        keys, levels, values = self.read(folder, support.by)
        measure: Measure
        with blame(Path(self.path).name):
            if support.by:
                names = [self.column]
                measure = Keyed.from_rows(*keys, values, levels=levels, names=names, by=support.by)
            else:
                measure = Quantiles(levels, values, name=self.column)
            measure.check_fits(support)
        return measure


TableSpec = HistogramSpec | SamplesSpec | QuantilesSpec
