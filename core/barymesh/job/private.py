"""What `privacy.epsilon` asks of a job file: that nothing which sites share comes from rows."""

import json
from typing import TypeVar

from msgspec.structs import replace

from barymesh.errors import InputError
from barymesh.job import schema
from barymesh.job.for_free import FreeSpec
from barymesh.notices import warn
from barymesh.privacy.release import MOST_JOINT_COLUMNS, check_keys_listed

S = TypeVar("S", bound=schema.SharedSpec)

FITTED_GRID = (
    "`init` fitted this grid to the rows, so its ends give away their extremes, and "
    "privacy.epsilon can guarantee nothing on it. Use `support: {kind: free}`; or write ends, "
    "points and a gamma that you knew beforehand"
)


def check_public(spec: schema.SharedSpec) -> None:
    """Refuse a support that was taken from the rows, or would be. Call it before any is read."""
    support = spec.support
    if getattr(support, "fitted", False):
        raise InputError(f"support: {FITTED_GRID}, and remove `fitted`.")
    if isinstance(support, FreeSpec):
        check_keys_listed(is_keyed=bool(support.by), is_listed=bool(support.keys))


def columnwise_if_wide(spec: S) -> S:
    """A job that leaves `joint` open, and has too many columns for one histogram, takes each alone.

    All sites must make the same choice, so only the job's own `epsilon` counts.
    """
    support = spec.support
    if not isinstance(support, FreeSpec) or not (spec.privacy and spec.privacy.epsilon):
        return spec
    columns = len(support.columns or ()) or support.dimension or 0
    if support.joint is not None or columns <= MOST_JOINT_COLUMNS:
        return spec
    warn(
        f"privacy.epsilon keeps the dependence between at most {MOST_JOINT_COLUMNS} columns, and "
        f"the job has {columns:,}, so each column is taken alone. Write `joint: false` in the "
        "support to confirm that."
    )
    return replace(spec, support=replace(support, joint=False))


def selection_of(measure: object) -> str:
    """Which rows and columns of its table a site was asked for, as its ledger records it."""
    keys = ("where", "columns", "column", "missing")
    asked = {key: value for key in keys if (value := getattr(measure, key, None))}
    return json.dumps(asked, sort_keys=True)
