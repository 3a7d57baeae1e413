"""Which keys of a quantile forecast make up one series in time."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple

from barymesh.model.labels import Key

_AHEAD = re.compile(r"horizon|lead|step|ahead", re.IGNORECASE)
_TIME = re.compile(
    r"date|time|hour|day|week|month|quarter|year|period|target|^[ht]$", re.IGNORECASE
)
_NUMBER = re.compile(r"-?\d{1,12}(\.\d+)?(?= |$)", re.ASCII)


class Series(NamedTuple):
    """Keys that differ only in their time, in order of time."""

    title: Key
    keys: list[Key]
    times: list[float]


def _time(text: str) -> float | None:
    """A time as a number, from a text such as 2026-01-03, 2 or "2 wk ahead"."""
    if found := _NUMBER.match(text):
        return float(found[0])
    with suppress(ValueError):
        return date.fromisoformat(text).toordinal()
    return None


def in_time(by: Sequence[str], keys: Sequence[Key]) -> tuple[int, list[Series]] | None:
    """The position of the key column that is time, and the series. None if no column is time."""
    values = [{key[part] for key in keys} for part in range(len(by))]
    varying = [part for part in range(len(by)) if len(values[part]) > 1]
    timely = [part for part in varying if _is_time(by[part], values[part])]
    if not timely:
        return None
    timely.sort(key=lambda part: (not _AHEAD.search(by[part]), -len(values[part])))
    along = timely[0]
    # A horizon often comes with the date that it leads to, which must not split the series.
    kept = [part for part in varying if part != along]
    for part in timely[1:]:
        fewer = [other for other in kept if other != part]
        if len({tuple(key[k] for k in (along, *fewer)) for key in keys}) == len(keys):
            kept = fewer
    times = {text: _time(text) or 0.0 for text in values[along]}
    series: dict[Key, list[Key]] = {}
    for key in keys:
        series.setdefault(tuple(key[k] for k in kept), []).append(key)
    if len(series) == len(keys):
        return None
    for own in series.values():
        own.sort(key=lambda key: times[key[along]])
    return along, [Series(t, own, [times[key[along]] for key in own]) for t, own in series.items()]


def _is_time(name: str, values: set[str]) -> bool:
    times = set(map(_time, values))
    if None in times or len(times) < len(values):
        return False
    # Codes of places are numbers too, so numbers count as times only under a time's name.
    are_dates = not any(map(_NUMBER.match, values))
    return are_dates or bool(_AHEAD.search(name) or _TIME.search(name))
