"""The job keys of tables, and the supports and measures that they describe.

Readers are imported when needed, since every agent pays for imports as it starts.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import msgspec
import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.job.spec import Kind, blame, locate
from barymesh.model.measures import Histogram, Measure, Samples
from barymesh.model.rows import Keyed, Quantiles
from barymesh.model.supports import Grid, Points, Space, Support

if TYPE_CHECKING:
    from barymesh.formats.tables.quantiles import QuantileRows


class TableOptions(Kind, frozen=True, kw_only=True):
    sheet: str | None = None
    """The name of a workbook's sheet. By default it is the only visible one with numbers."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. By default it is inferred from the numbers."""
    encoding: str | None = None
    """The text's encoding, such as cp1251. By default it is UTF-8, UTF-16 or UTF-32."""

    @property
    def options(self) -> dict[str, Any]:
        return {"sheet": self.sheet, "decimal": self.decimal, "encoding": self.encoding}


class PointsSpec(TableOptions, frozen=True, kw_only=True, tag="points"):
    """Any points, given by their coordinates, by a matrix of costs, or by both."""

    path: str | None = None
    """A table with one row for each point."""
    columns: list[str] | None = None
    """The columns that hold the coordinates. By default all numeric columns do."""
    cost_matrix: str | None = None
    """A table of the costs of carrying mass from each row's point to each column's."""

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


class RowsOptions(TableOptions, frozen=True, kw_only=True):
    path: str
    """The site's table, relative to this file."""
    where: dict[str, str] | None = None
    """Use only the rows with these texts in these columns, such as one site of a pooled table."""
    missing: list[str | float] | None = None
    """Numbers or words that stand for a missing value, such as -999. [] says there are none."""

    @property
    def options(self) -> dict[str, Any]:
        missing = None if self.missing is None else tuple(self.missing)
        return super().options | {"missing": missing}

    def files(self, folder: Path) -> dict[str, Path]:
        return {"measure": locate(folder, self.path)}

    def build(self, support: Space, folder: Path, described: Kind) -> Measure:
        """Read the table. `folder` is the job's, and `described` is the job's `support` key."""
        raise NotImplementedError


class HistogramSpec(RowsOptions, frozen=True, kw_only=True, tag="histogram"):
    """One mass for each point of the support."""

    column: str | None = None
    """The column that holds the masses. By default all numeric columns do, as in a matrix."""
    coordinates: list[str] | None = None
    """The columns that place each row on a grid. By default rows are in the support's order."""

    def build(self, support: Space, folder: Path, described: Kind) -> Measure:
        from barymesh.formats.tables.matrices import read_array

        path = locate(folder, self.path)
        if self.coordinates:
            masses = self._placed_masses(path, self.coordinates, support)
        elif self.where or self.missing:
            raise InputError("`where` and `missing` need `coordinates`. Name those columns.")
        else:
            masses = read_array(
                path,
                column=self.column,
                sheet=self.sheet,
                decimal=self.decimal,
                encoding=self.encoding,
            )
        has_spare_columns = masses.ndim == 2 and len(masses) == support.size
        hint = " Name the column of masses with `column`." if has_spare_columns else ""
        with blame(path.name, hint):
            measure = Histogram(masses)
            measure.check_fits(support)
        return measure

    def _placed_masses(self, path: Path, coordinates: list[str], support: Space) -> Array:
        from barymesh.formats.tables.lattice import masses_on
        from barymesh.formats.tables.reading import read_rows

        if self.column is None:
            raise InputError("`coordinates` needs `column`. Name the column of masses.")
        if not isinstance(support, Grid) or len(coordinates) != support.dimension:
            raise InputError(
                "`coordinates` needs a grid with one axis for each of them. On other supports, "
                "use a measure of kind samples with a weight_column."
            )
        table = read_rows(path, [*coordinates, self.column], self.where, **self.options)
        return masses_on(support.axes, table, coordinates, self.column)


class SamplesSpec(RowsOptions, frozen=True, kw_only=True, tag="samples"):
    """A table with one row for each observation."""

    columns: list[str] | None = None
    """The coordinates. By default they are the support's columns, or else all numeric ones."""
    weight_column: str | None = None
    """The column that holds each row's weight. By default all rows count equally."""

    def build(self, support: Space, folder: Path, described: Kind) -> Measure:
        from barymesh.formats.tables.reading import read_keyed_samples

        path = locate(folder, self.path)
        keys, names, (points, weights), covariates = read_keyed_samples(
            path,
            support.by,
            columns=self.columns,
            default_columns=support.names or (),
            weight_column=self.weight_column,
            covariates=support.covariates,
            keep_gaps=not support.joint,
            all_answered=not support.keys,
            where=self.where,
            **self.options,
        )
        measure: Measure
        with blame(path.name):
            if support.by:
                measure = Keyed.from_rows(
                    *keys, points, weights, names=names, by=support.by, covariates=covariates
                )
            else:
                measure = Samples(points, weights, names=names, covariates=covariates)
            measure.check_fits(support)
        return measure


class QuantilesSpec(RowsOptions, frozen=True, kw_only=True, tag="quantiles"):
    """A table with one row for each quantile, such as a forecast hub's."""

    level_column: str = "quantile"
    """The column that holds each row's level, from 0 to 1."""
    column: str = "value"
    """The column that holds the quantile at that level."""

    def read(
        self, folder: Path, by: Sequence[str], *, all_answered: bool = False
    ) -> "QuantileRows":
        """The table's quantiles, for each key in the columns `by`."""
        from barymesh.formats.tables.quantiles import read_quantiles

        path = locate(folder, self.path)
        return read_quantiles(
            path,
            self.level_column,
            self.column,
            by,
            self.where,
            all_answered=all_answered,
            **self.options,
        )

    def build(self, support: Space, folder: Path, described: Kind) -> Measure:
        keys, levels, values = self.read(folder, support.by, all_answered=not support.keys)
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
