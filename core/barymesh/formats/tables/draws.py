"""The columns and rows that Stan and R's posterior package write beside their draws."""

import math
import re
from collections.abc import Mapping

import numpy as np

from barymesh.errors import InputError
from barymesh.formats.files import counted
from barymesh.formats.tables.table import Table
from barymesh.notices import warn

_OF_R = (".chain", ".iteration", ".draw", ".log_weight")
_SETTING = re.compile(r"\s*(\w+)\s*=\s*(\w+)")


def is_sampler_column(name: str) -> bool:
    """Whether a column is about the sampler and not a parameter. Stan's such names end in `__`."""
    return name.endswith("__") or name in _OF_R


def without_warm_up(table: Table, comments: Mapping[int, str]) -> Table:
    """Drop the leading rows of a Stan file that are not draws. `comments` are by line number."""
    if not comments or not table.has("lp__"):
        return table
    count, what = _leading_rows(table, comments)
    if count == 0:
        return table
    if count >= len(table):
        raise InputError(f"{table.source} ends within the warm-up. Let the sampler finish.")
    warn(f"{table.source}: skipped {counted(count, 'row')} of {what}.")
    return table.take(np.arange(count, len(table)))


def _leading_rows(table: Table, comments: Mapping[int, str]) -> tuple[int, str]:
    settings = {found[1]: found[2] for found in map(_SETTING.match, comments.values()) if found}
    if settings.get("method") == "variational":
        return 1, "the approximation's mean"
    for line, text in comments.items():
        if text.startswith("Adaptation terminated"):
            return int(table.lines.searchsorted(line)), "warm-up"
    # Without adaptation no comment marks the end. RStan and CmdStan name the length differently.
    length = settings.get("num_warmup", settings.get("warmup", ""))
    thin = settings.get("thin", "1")
    is_saved = settings.get("save_warmup", "").lower() in ("1", "true")
    if is_saved and settings.get("algorithm") != "fixed_param" and (length + thin).isdecimal():
        return math.ceil(int(length or 0) / max(int(thin), 1)), "warm-up"
    return 0, "warm-up"
