"""Recognise a table of coordinates and one value as a histogram: a spectrum, or a flattened map."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.files import listing, shorten
from barymesh.formats.tables.cells import name_key
from barymesh.formats.tables.lattice import axis_through, positions_on
from barymesh.formats.tables.table import Table
from barymesh.model.supports.axis import Axis
from barymesh.notices import warn
from barymesh_cli.init.columns import as_argument
from barymesh_cli.init.roles import Role, may_be_weight, role_of, words_of

_AXES = {"wavelength", "wavelengths", "wavenumber", "wavenumbers", "lambda", "nm", "mz", "m/z"}
_AXES |= {"ppm", "raman", "frequency", "freq", "hz", "energy", "ev", "kev", "2theta", "bin"}
_AXES |= {"lat", "lon", "lng", "latitude", "longitude", "easting", "northing"}
_PIXELS = {"x", "y", "z", "i", "j", "k", "row", "col", "column"}
_MASSES = {"intensity", "absorbance", "density", "flux", "counts", "signal", "power", "amplitude"}
_MASSES |= {"radiance", "irradiance", "reflectance", "abundance", "fluorescence", "pdf"}
_SEQUENCES = {"t", "time", "step", "sample", "trial", "week", "hour", "minute", "second", "age"}
_MOST_COLUMNS = 16
_FEWEST_ROWS = 8
_SPARSEST = 20
"""A grid may have this many points for each row, as that of a map without its sea has."""


class Layout(NamedTuple):
    """The columns of a histogram's table."""

    coordinates: list[str]
    column: str
    axes: list[Axis] | None
    """A grid that holds every site's rows, or None if there is no such grid."""

    @property
    def gamma(self) -> float:
        """It blurs by half a step, or by more on a grid so fine that this would be slow."""
        assert self.axes is not None
        parts = 2048 if len(self.axes) == 1 else 128
        blur = max(axis.step * max(0.5, axis.points / parts) for axis in self.axes)
        return float(f"{2 * blur**2:.2g}")

    def in_words(self) -> str:
        """Which column is which, for a note."""
        return f'the masses in "{shorten(self.column)}" at {listing(self.coordinates)}'


def recognise(sites: Sequence[Table], taken: Sequence[str]) -> Layout | None:
    """The layout, if the tables are clearly histograms. A doubtful case gets a warning.

    `taken` are the columns that the flags use for other things.
    """
    if min(map(len, sites)) < _FEWEST_ROWS:
        return None
    try:
        names = _varying_columns(sites, taken)
        if found := _split_columns(sites, names):
            return _judged(sites, *found)
        _warn_of_repeated_places(sites[0], names)
    except InputError:
        # A faulty cell is reported later, if its column is used.
        pass
    return None


def _judged(sites: Sequence[Table], coordinates: list[str], others: list[str]) -> Layout | None:
    """Weigh the evidence of the columns' names, their spacing, and the values' smoothness."""
    if len(coordinates) == 1 and not _is_sorted(sites[0], coordinates[0]):
        return None
    is_named = all(map(_names_an_axis, coordinates))
    is_even = all(_grid([site], coordinates, 1) for site in sites)
    axes = _grid(sites, coordinates, _SPARSEST)
    column = others[0]
    if not is_named and may_be_weight(column):
        # A table of frequencies is read as weighted samples.
        return None
    is_curve = all(_is_smooth(site, coordinates, column) for site in sites)
    is_mass = _names_a_mass(column)
    if len(coordinates) > 1:
        is_placed = is_named or {*map(name_key, coordinates)} <= _PIXELS
        is_clear = (is_even or bool(axes)) and (is_placed or is_curve)
    elif is_even:
        has_unit_step = _has_unit_step(sites[0], coordinates[0])
        is_series = _is_sequence(sites[0], coordinates[0])
        is_clear = is_named or (is_mass and not has_unit_step)
        is_clear |= is_curve and (is_mass or not is_series)
    else:
        is_clear = is_named and (is_mass or is_curve)
    if is_clear and len(others) == 1:
        return Layout(coordinates, column, axes)
    if is_clear or (is_even and is_curve and len(others) == 1):
        _ask(sites[0], coordinates, f"--kind histogram --columns {as_argument(column)}")
    return None


def _warn_of_repeated_places(table: Table, names: list[str]) -> None:
    """Several spectra or maps may lie one after another in a table."""
    coordinates = list(filter(_names_an_axis, names))
    others = [name for name in names if name not in coordinates and _is_measured(table, name)]
    masses = list(filter(_names_a_mass, others))
    is_map = len(coordinates) > 1 and _grid([table], coordinates, 1)
    if coordinates and others and (masses or is_map):
        listed = " ".join(map(as_argument, coordinates))
        weight = as_argument((masses or others)[-1])
        _ask(table, coordinates, f"--columns {listed} --weight-column {weight}")


def _ask(table: Table, coordinates: list[str], flags: str) -> None:
    warn(
        f"the rows of {table.source} are taken as observations, but they may be a spectrum or a "
        f"map over {listing(coordinates)}. If they are, pass {flags}; if not, --kind samples "
        "confirms the choice."
    )


def stated(
    sites: Sequence[Table], taken: Sequence[str], columns: list[str] | None, masses: str | None
) -> Layout | None:
    """The layout under --kind histogram, or None if the tables hold masses without coordinates.

    `columns` and `masses` are the values of --columns and --weight-column.
    """
    if columns and masses:
        return Layout(columns, masses, _grid(sites, columns, _SPARSEST))
    is_small_matrix = sites[0].header is None and len(sites[0]) < _FEWEST_ROWS
    if is_small_matrix or len(columns or ()) > 1:
        return None
    masses = columns[0] if columns else masses
    found = _split_columns(sites, _varying_columns(sites, [*taken, masses or ""]), masses)
    if found is None or len(found[1]) > 1:
        return None
    coordinates, (column,) = found
    axes = _grid(sites, coordinates, _SPARSEST)
    is_even = all(_grid([site], coordinates, 1) for site in sites)
    is_placed = is_even or all(map(_names_an_axis, coordinates))
    return Layout(coordinates, column, axes) if is_placed else None


def _varying_columns(sites: Sequence[Table], taken: Sequence[str]) -> list[str]:
    """The first numeric columns that all sites have, except constant ones and those `taken`."""
    first = sites[0]
    skipped = set(map(name_key, taken))
    names = [first.names[index] for index in first.numeric_indices(most=_MOST_COLUMNS)]
    names = [n for n in names if name_key(n) not in skipped and all(s.has(n) for s in sites)]
    values = first.floats(names)
    varies = np.fmin.reduce(values) < np.fmax.reduce(values)
    return list(itertools.compress(names, varies))


def _split_columns(
    sites: Sequence[Table], names: list[str], masses: str | None = None
) -> tuple[list[str], list[str]] | None:
    """Up to three columns that give every row a place of its own, and the columns of values."""
    first = sites[0]
    candidates = list(filter(_names_an_axis, names))
    candidates = candidates or [name for name in names if _may_be_axis(first, name)]
    for count in range(1, min(len(candidates), 3) + 1):
        coordinates = candidates[:count]
        if all(_are_distinct(_places(site, coordinates)) for site in sites):
            others = [name for name in names if name not in coordinates]
            others = [masses] if masses else [n for n in others if _is_measured(first, n)]
            return (coordinates, others) if others else None
    return None


def _may_be_axis(table: Table, name: str) -> bool:
    is_label = role_of(table, table.index(name)) in (Role.LABEL, Role.GROUP)
    return (not is_label or name_key(name) in _PIXELS) and bool(_grid([table], [name], 2))


def _is_measured(table: Table, name: str) -> bool:
    return role_of(table, table.index(name)) is Role.MEASUREMENT


def _names_a_mass(name: str) -> bool:
    return not _MASSES.isdisjoint(words_of(name))


def _names_an_axis(name: str) -> bool:
    return not _AXES.isdisjoint([name_key(name), *words_of(name)])


def _places(table: Table, coordinates: list[str]) -> Array:
    """The coordinates of the rows that have all of them."""
    places = table.floats(coordinates)
    return np.asarray(places[~np.isnan(places).any(axis=1)])


def _are_distinct(places: Array) -> bool:
    steps = np.diff(places[np.lexsort(places.T)], axis=0)
    return len(places) > 1 and bool(steps.any(axis=1).all())


def _grid(sites: Sequence[Table], coordinates: list[str], points_a_row: int) -> list[Axis] | None:
    """A grid that holds all the sites' rows, if one has at most so many points for each row."""
    most = points_a_row * max(map(len, sites))
    axes = []
    for name in coordinates:
        columns = [_places(site, [name])[:, 0] for site in sites]
        # Files may round the same coordinate differently, so the step is taken from one of them.
        own = axis_through(columns[0], most)
        everything = np.concatenate(columns)
        if own is None:
            return None
        start = float(everything.min())
        stop = float(everything.max())
        axis = Axis(start, stop, round((stop - start) / own.step) + 1)
        if np.isnan(positions_on(axis, everything)).any():
            return None
        axes.append(axis)
    return axes if len(axes) <= 3 and math.prod(a.points for a in axes) <= most else None


def _is_smooth(table: Table, coordinates: list[str], column: str) -> bool:
    """Whether neighbouring values are alike, and rise and fall above a baseline near 0."""
    values: Array = table.floats([column])[:, 0][np.lexsort(table.floats(coordinates).T[::-1])]
    values = values[~np.isnan(values)]
    if len(values) < _FEWEST_ROWS or not 0.2 * values.max() > abs(values.min()):
        return False
    values = values / values.max()
    steps = np.diff(values)
    # Between independent observations, the mean squared step is twice the variance.
    return bool(steps.min() < 0 < steps.max() and (steps**2).mean() < 0.4 * values.var())


def _is_sorted(table: Table, name: str) -> bool:
    steps = np.diff(_places(table, [name])[:, 0])
    return bool((steps > 0).all() or (steps < 0).all())


def _has_unit_step(table: Table, name: str) -> bool:
    return bool((np.diff(np.sort(_places(table, [name])[:, 0])) == 1).all())


def _is_sequence(table: Table, name: str) -> bool:
    """Whether a column numbers the rows or holds times, as it does in a series of observations."""
    counts_rows = _has_unit_step(table, name) and _places(table, [name]).min() in (0, 1)
    is_date = role_of(table, table.index(name)) is Role.DATE
    return counts_rows or is_date or not _SEQUENCES.isdisjoint(words_of(name))
