"""node.yaml: what a site offers, and on what terms."""

from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta

from barymesh.errors import InputError
from barymesh.job.spec import Count, Positive, Spec, blame
from barymesh.job.syntax import read_tree
from barymesh.job.typed import convert
from barymesh_federation import stored
from barymesh_federation.question import NAME

_TABLE_SUFFIXES = {".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".dta", ".sav", ".sas7bdat"}
_TABLE_KEYS = ("sheet", "decimal", "encoding", "missing")
_IMAGE_KEYS = ("mask", "variable", "missing")


class Sql(Spec, frozen=True, kw_only=True):
    """A query of the site's own."""

    url_env: str
    """The environment variable that holds the database's SQLAlchemy URL."""
    query: str
    """The query, which is run as it is written. No part of a question ever enters it."""


class Dataset(Spec, frozen=True, kw_only=True):
    """Data that the site offers. It has either a `path` or `sql`."""

    path: str | list[str] | None = None
    """A table; or an image, a folder, a pattern, or a list of those."""
    sql: Sql | None = None
    """A database query that gives the table."""
    columns: list[str] | None = None
    """The only columns that may be asked for, filtered on or grouped by."""
    kind: Literal["samples", "quantiles", "histogram", "image"] | None = None
    """By default a dataset with `columns` is a table of rows, and one without is of images."""
    sheet: str | None = None
    """The name of a workbook's sheet."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. By default it is inferred from the numbers."""
    encoding: str | None = None
    """The text's encoding, such as cp1251."""
    missing: list[str] | None = None
    """Numbers or words that stand for a missing value. A question may add more."""
    mask: str | list[str] | None = None
    """An image that is above 0 where mass counts: one for all files, or one for each."""
    variable: str | None = None
    """Which variable of a NetCDF file to use."""

    @property
    def kinds(self) -> tuple[str, ...]:
        """The kinds of measure that it may be asked for as.

        Only the site can say that a column holds counts, on which differential privacy relies.
        """
        if self.kind:
            return (self.kind,)
        return ("samples", "quantiles") if self.columns else ("image",)

    @property
    def reading_keys(self) -> dict[str, Any]:
        """The keys of a measure that only the site may set."""
        keys = _IMAGE_KEYS if "image" in self.kinds else _TABLE_KEYS
        return {key: value for key in keys if (value := getattr(self, key)) is not None}


class Policy(Spec, frozen=True, kw_only=True):
    """The conditions on which the site takes part. A question can only tighten them."""

    approve: Literal["manual", "auto"] = "manual"
    """With `auto`, routine questions from known members need no `barymesh approve`."""
    min_sites: Annotated[int, Meta(ge=1, le=1_000_000)] = 3
    """The site takes part only in answers from at least this many sites."""
    min_rows: Count = 10
    """With fewer rows after a question's filter, or for one of its keys, the site stays out."""
    epsilon: Positive | None = None
    """Differential privacy for every question. A question may ask for a smaller one."""
    budget: Positive | None = None
    """The most ε that all questions on one dataset may spend together."""
    allow_unmasked: bool = False
    """Whether to take jobs without secure aggregation, such as the paper's methods."""


class NodeConfig(Spec, frozen=True, kw_only=True):
    """A site's node.yaml."""

    version: Count = stored.VERSION
    """The version of this file format."""
    datasets: dict[str, Dataset] = {}  # noqa: RUF012
    """The datasets that questions may reach, by name."""
    policy: Policy = Policy()
    """The conditions on which the site takes part."""

    def warnings(self) -> list[str]:
        if self.policy.approve != "auto" or self.policy.epsilon:
            return []
        return [
            "with `approve: auto` and no `epsilon`, an analyst can ask two questions whose "
            "filters differ by one person, and learn that person's values. Set `epsilon` and "
            "`budget`, or approve by hand."
        ]


def load_config(path: Path) -> NodeConfig:
    tree = read_tree(path)
    with blame(path):
        if isinstance(tree, dict):
            if convert(tree.get("version", "1"), int) > stored.VERSION:
                raise InputError("version: it is newer than this barymesh reads. Upgrade it.")
            tree = {key: value for key, value in tree.items() if value != ""}
        config = convert(tree, NodeConfig)
        for name, dataset in config.datasets.items():
            with blame(f"datasets.{name:.60}"):
                check_dataset_name(name)
                _check(dataset)
        if config.policy.budget and not config.policy.epsilon:
            raise InputError("policy.budget: it limits the sum of epsilons. Give epsilon too.")
    return config


def check_dataset_name(name: str) -> None:
    """It also names the folder of the dataset's privacy ledger."""
    if not isinstance(name, str) or not NAME.fullmatch(name):
        raise InputError(
            "name it with up to 40 letters, digits, dots, hyphens and underscores, with a letter "
            "or digit first and last."
        )


def _check(dataset: Dataset) -> None:
    if (dataset.path is None) == (dataset.sql is None):
        raise InputError("give it either `path` or `sql`.")
    paths = [dataset.path] if isinstance(dataset.path, str) else dataset.path or []
    is_table = dataset.sql or any(_TABLE_SUFFIXES.intersection(Path(p).suffixes) for p in paths)
    if "image" in dataset.kinds and not is_table:
        if dataset.columns:
            raise InputError("images have no columns. Remove `columns`.")
    elif dataset.kind == "image":
        raise InputError("a table is not of kind image. Remove `kind`, and list its `columns`.")
    elif not dataset.columns and (dataset.kind != "histogram" or dataset.sql):
        raise InputError("list the `columns` that may be asked for.")
    elif isinstance(dataset.path, list):
        raise InputError("a table is one file. Give one `path`.")
    for key in {*_TABLE_KEYS, *_IMAGE_KEYS} - dataset.reading_keys.keys():
        if getattr(dataset, key) is not None:
            raise InputError(f"`{key}` does not apply to this kind of dataset. Remove it.")
