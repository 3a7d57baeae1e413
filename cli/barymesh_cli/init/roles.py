"""What a numeric column is for, judged by its name and its values."""

import re
from enum import Enum

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.tables.cells import TEXT, name_key
from barymesh.formats.tables.draws import is_sampler_column
from barymesh.formats.tables.table import Table


class Role(Enum):
    """What a column is for. Warnings quote the value, as in "looks like a date"."""

    MEASUREMENT = "a measurement"
    LABEL = "an identifier or a date, by its name"
    GROUP = "the number of a site or group"
    SERIAL = "an identifier"
    DATE = "a date"


_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")
_LABELS = {"id", "index", "row", "chain", "draw", "iteration", "iter", "year", "month", "day"}
_IDENTIFIERS = {"id", "ids", "uid", "uuid", "idx", "identifier", "mrn", "ssn", "fips", "phone"}
_IDENTIFIERS |= {"zip", "zipcode", "postcode", "pid", "seqn", "rownum", "rowid", "userid"}
_DATES = {"date", "datetime", "timestamp", "dob", "datum", "fecha"}
_GROUPS = {"group", "site", "batch", "cohort", "centre", "center", "arm", "hospital", "clinic"}
_GROUPS |= {"school", "region", "shard", "lab", "scanner"}
_UNITS_OF_STUDY = {"subject", "patient", "participant", "respondent", "customer", "account"}
_SERIALS = {"no", "nr", "num", "number", "code", "key", "index", "serial", "ref"}
_MOMENTS = {"time", "at", "on", "ts", "epoch", "day", "created", "updated", "start", "end"}
_COUNTS = {"count", "counts", "frequency", "freq"}
_SHARES = {"probability", "prob"}
_WEIGHT = re.compile(
    r"(?:sampl(?:e|ing)|survey|person|household|hh|final|case|design|importance|[pfa])?"
    r"(?:weights?|wgt|wght|wt)|w|n|perwt|ipw"
)
_SAMPLE = 5000


def words_of(name: str) -> list[str]:
    """The words of a name such as patientID or visit_date, in lower case."""
    return [word.lower() for word in _WORD.findall(name)] or [""]


def is_group_name(name: str) -> bool:
    """Whether a column of this name is likely to tell sites apart."""
    return words_of(name)[0] in _GROUPS and {*words_of(name)[1:]} <= {"id", "name", *_SERIALS}


def role_of(table: Table, index: int) -> Role:
    """Judge a column by its name if that is clear, and otherwise by its first values."""
    name = table.names[index]
    words = words_of(name)
    if name_key(name) in _LABELS or is_sampler_column(name):
        return Role.LABEL
    # "days_since_date" is a length of time.
    if _DATES & {words[0], words[-1]} and not {"since", "to", "from", "until"} & {*words}:
        return Role.LABEL
    values = _first_values(table, index)
    if not len(values):
        return Role.SERIAL if _has_leading_zeros(table, index) else Role.MEASUREMENT
    if name_key(name) in _COUNTS:
        return Role.MEASUREMENT
    if words[-1] in _MOMENTS and _are_moments(values):
        return Role.DATE
    if (values % 1).any():
        return Role.MEASUREMENT
    if is_group_name(name):
        return Role.GROUP
    if _IDENTIFIERS & {words[0], words[-1]}:
        return Role.LABEL
    if _are_written_dates(values) or ("year" in words and _within(values, 1800, 2200)):
        return Role.DATE
    is_distinct = len(np.unique(values)) == len(values)
    if (
        name_key(name) in _UNITS_OF_STUDY
        or words[-1] == "code"
        or (words[-1] in _SERIALS and (is_distinct or words[0] in _UNITS_OF_STUDY))
        or (name_key(name).endswith("id") and is_distinct and len(values) >= 10)
        or (len(values) >= 10 and (np.diff(values) == 1).all())
        or _has_leading_zeros(table, index)
    ):
        return Role.SERIAL
    return Role.MEASUREMENT


def may_be_weight(name: str) -> bool:
    """Whether some people give this name to rows' weights."""
    key = name_key(name)
    return key in _COUNTS | _SHARES or _WEIGHT.fullmatch(key) is not None


def has_negatives(table: Table, name: str) -> bool:
    """Whether any of a column's first values is negative."""
    return bool((_first_values(table, table.index(name)) < 0).any())


def is_weight(table: Table, name: str, coordinates: list[str]) -> bool:
    """Whether the table lists distinct points, with counts or with shares that sum to 1."""
    if name_key(name) not in _COUNTS | _SHARES:
        return False
    values = table.floats([*coordinates, name])
    values = values[~np.isnan(values).any(axis=1)]
    weights = values[:, -1]
    if (weights < 0).any() or len(np.unique(values[:, :-1], axis=0)) < len(values):
        return False
    if abs(weights.sum() - 1) < 0.02:
        return True
    return name_key(name) in _COUNTS and not (weights % 1).any()


def _first_values(table: Table, index: int) -> Array:
    first = Table(
        table.source,
        None,
        (table.cells[index][:_SAMPLE],),
        table.lines[:_SAMPLE],
        table.delimiter,
        table.decimal,
        missing=table.missing,
        whole=table,
    )
    try:
        values = first.floats([0])[:, 0]
    except InputError:
        # A faulty cell is reported if the column is used, and is no reason to leave it out.
        return np.empty(0)
    return np.asarray(values[~np.isnan(values)])


def _within(values: Array, low: float, high: float) -> bool:
    return bool(low <= values.min() and values.max() <= high)


def _are_moments(values: Array) -> bool:
    """Whether these may be recent dates, as a spreadsheet's days or as Unix (milli)seconds."""
    spans = ((32874, 51136), (9.4e8, 2.2e9), (9.4e11, 2.2e12))
    return any(_within(values, low, high) for low, high in spans)


def _are_written_dates(values: Array) -> bool:
    """Whether these are dates written as numbers, such as 20240131."""
    return (
        _within(values, 19000101, 21001231)
        and _within(values // 100 % 100, 1, 12)
        and _within(values % 100, 1, 31)
    )


def _has_leading_zeros(table: Table, index: int) -> bool:
    cells = table.cells[index][:_SAMPLE]
    return cells.dtype == TEXT and any(re.fullmatch(r"0\d+", cell) for cell in cells.tolist())
