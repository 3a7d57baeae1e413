"""The job keys of a free support."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

from msgspec.structs import replace

from barymesh.errors import InputError
from barymesh.job.spec import Count, Kind, Positive
from barymesh.model.measures import Measure
from barymesh.model.rows import completed
from barymesh.model.supports import Free, Space


class FreeSpec(Kind, frozen=True, kw_only=True, tag="free"):
    """Weighted atoms that follow the data. Columns, keys and levels may be left to the measures."""

    columns: list[str] | None = None
    """The columns to move. By default they are those of the first site's table."""
    atoms: Count | None = None
    """The number of atoms for each key. By default it follows the sites' numbers of rows."""
    scale: Literal["auto", "none"] | list[Positive] = "auto"
    """What each column is divided by before distances are taken: its spread, 1, or a number."""
    bounds: list[float | list[float]] | dict[str, list[float]] | None = None
    """Public [low, high] limits for differential privacy: one pair, or one for each column."""
    by: list[str] | None = None
    """The columns that make up a key. Each key gets a barycenter of its own."""
    keys: list[list[str]] | None = None
    """The keys to answer. By default they are all that the sites hold."""
    levels: list[float] | None = None
    """The levels at which quantile tables are averaged. By default they are the tables' own."""
    joint: bool | None = None
    """By default true. With false, each column gets its own barycenter, and may have gaps."""
    covariates: list[str] | None = None
    """Columns of numbers or categories, such as age and sex, whose effect is to be kept."""
    dimension: Count | None = None
    """The number of columns, where they have no names."""

    def build(self, cost: str) -> Free:
        if cost != "squared":
            raise InputError(
                "a free support has squared distance only. Remove cost, or use a grid."
            )
        return Free(
            self.columns or self.dimension,
            atoms=self.atoms,
            scale=self.scale,
            bounds=self.bounds,
            by=self.by or (),
            keys=self.keys,
            levels=self.levels,
            joint=self.joint is not False,
            covariates=self.covariates or (),
        )

    def filled_in(
        self, measures: Sequence[Any], read: Callable[[int, Space], Measure]
    ) -> "FreeSpec":
        """With all that sites must share. Data is read only for what the job does not say.

        `measures` are the agents' descriptions, and `read(k, support)` gives the k-th's data.
        """
        held = [k for k, measure in enumerate(measures) if measure]
        tables = [k for k in held if measures[k].__struct_config__.tag == "quantiles"]
        spec = self
        if not self.columns and not self.dimension:
            spec = replace(self, columns=next(filter(None, map(_named, measures)), None))
        needed = set() if spec.columns or spec.dimension else set(held[:1])
        if self.by and not self.keys:
            needed.update(held)
        if not self.levels:
            needed.update(tables)
        if not held and (not (spec.columns or spec.dimension) or (self.by and not self.keys)):
            raise InputError(
                "support: a relay must be told the `columns`, and any `keys`. Add them, or write "
                "the site files with `barymesh deploy`."
            )
        if not needed:
            return spec
        partial = spec.build("squared")
        whole = completed(partial, (read(k, partial) for k in sorted(needed)))
        return replace(
            spec,
            columns=list(whole.names) if whole.names else None,
            dimension=None if whole.names else whole.dimension,
            keys=[list(key) for key in whole.keys] or None,
            levels=None if whole.levels is None else whole.levels.tolist(),
        )


def _named(measure: Any) -> list[str] | None:
    column = getattr(measure, "column", None)
    return [column] if column else getattr(measure, "columns", None)
