"""The job keys of tables, and what they make.

Readers are imported when needed, since every agent pays for imports as it starts.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np

from barymesh.job.spec import Kind, blame, locate
from barymesh.model.measures import Histogram, Measure, Samples
from barymesh.model.supports import Points, Support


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

    def build(self, support: Support, folder: Path, described: Kind) -> Measure:
        from barymesh.formats.tables.matrices import read_array

        path = locate(folder, self.path)
        masses = read_array(path, column=self.column, **self.options)
        has_spare_columns = masses.ndim == 2 and len(masses) == support.size
        hint = " Name the column of masses with `column`." if has_spare_columns else ""
        with blame(path.name, hint):
            measure = Histogram(masses)
            measure._check(support)
        return measure


class SamplesSpec(TableOptions, frozen=True, kw_only=True, tag="samples"):
    """A table of observations, used where they lie."""

    path: str
    columns: list[str] | None = None
    weight_column: str | None = None

    def files(self, folder: Path) -> dict[str, Path]:
        return {"measure": locate(folder, self.path)}

    def build(self, support: Support, folder: Path, described: Kind) -> Measure:
        from barymesh.formats.tables.reading import read_samples

        path = locate(folder, self.path)
        points, weights = read_samples(
            path, columns=self.columns, weight_column=self.weight_column, **self.options
        )
        with blame(path.name):
            measure = Samples(points, weights)
            measure._check(support)
        return measure


TableSpec = HistogramSpec | SamplesSpec
