"""Gridded NetCDF, through xarray. The file's coordinate variables place it on a map."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.files import listing, reading, require, shorten
from barymesh.formats.images.geotiff import custom_crs
from barymesh.formats.images.stored import Placement, Stored, checked_shape
from barymesh.model.supports.frame import DEGREES
from barymesh.notices import library_filters

_DEFAULT_FILL = 9.969209968386869e36
"""What the NetCDF library leaves in floating-point cells that were never written."""
_UNEVEN = 0.05
"""The share of a step by which a coordinate may miss its even place. Gaussian grids need 2%."""
_LATITUDE = re.compile(r"lat|latitude|degrees?_?n(orth)?", re.IGNORECASE)
_LONGITUDE = re.compile(r"lon|long|longitude|degrees?_?e(ast)?", re.IGNORECASE)
_Y = re.compile(rf"y|rlat|northing|projection_y_coordinate|{_LATITUDE.pattern}", re.IGNORECASE)
_X = re.compile(rf"x|rlon|easting|projection_x_coordinate|{_LONGITUDE.pattern}", re.IGNORECASE)
_Z = re.compile(r"z|depth|height|altitude", re.IGNORECASE)
_EPSG = re.compile(r'(?:ID|AUTHORITY)\["EPSG", ?"?(\d+)"?\]\]\s*$')


def read(path: Path, variable: str | None) -> Stored:
    """Axes come out as (y, x) or (z, y, x). Any other, such as time, gives the channels."""
    with _opened(path, variable) as field:
        axes, series = _layout(path, field)
        count = field.sizes[series] if series else 1
        shape = checked_shape(path, [field.sizes[axis] for axis in axes], count)
        values = np.asarray(field.transpose(*axes, ...)).reshape(*shape, count)
        place = _place(path, field, axes)
        return Stored(values, place=place, no_data=_DEFAULT_FILL, series=series)


def read_grid(path: Path, variable: str | None) -> tuple[tuple[int, ...], Placement | None]:
    """The shape and place, from the coordinates alone."""
    with _opened(path, variable) as field:
        axes, _ = _layout(path, field)
        return tuple(field.sizes[axis] for axis in axes), _place(path, field, axes)


def write(
    values: Array, template: Path, variable: str | None, target: Path, affine: Array | None
) -> None:
    """Write the template's variable, with the coordinates of `affine` or else its own."""
    xarray = import_module("xarray")
    with _opened(template, variable) as field:
        axes, _ = _layout(template, field)
        if affine is not None and np.count_nonzero(affine[:-1, :-1]) != np.count_nonzero(
            affine.diagonal()[:-1]
        ):
            raise InputError("NetCDF cannot hold a grid that is turned against its coordinates.")
        coordinates = {}
        for k, axis in enumerate(axes):
            if affine is not None:
                at = affine[k, -1] + affine[k, k] * np.arange(values.shape[k])
                coordinates[axis] = (axis, at, _described(field[axis]))
            elif axis in field.coords:
                coordinates[axis] = (axis, field[axis].values, _described(field[axis]))
        written = xarray.DataArray(values, coordinates, axes, field.name, _described(field))
        if (mapping := _grid_mapping(field)) is not None:
            written.coords[mapping.name] = ((), 0, mapping.attrs)
            written.encoding["grid_mapping"] = mapping.name
        order = [axis for axis in field.dims if axis in axes]
    require("h5netcdf", "netcdf", template, "NetCDF")
    written.transpose(*order).to_netcdf(target, engine="h5netcdf")


def _described(array: Any) -> dict[str, Any]:
    """The attributes that still hold for an average. Others may describe one site's data."""
    kept = ("units", "standard_name", "long_name", "axis")
    return {key: value for key, value in array.attrs.items() if key in kept}


@contextmanager
def _opened(path: Path, variable: str | None) -> Iterator[Any]:
    """The variable, with its fill value and scale applied and its values still on disk."""
    require("xarray", "netcdf", path, "NetCDF")
    xarray = import_module("xarray")
    options = {"decode_times": False, "decode_timedelta": False, "decode_coords": "all"}
    with reading(path, "NetCDF"), library_filters():
        # xarray remarks on departures from the CF conventions, which it then works round.
        warnings.simplefilter("ignore", xarray.SerializationWarning)
        warnings.filterwarnings("ignore", category=UserWarning, module=f"xarray|{__name__}")
        with xarray.open_dataset(path, **options) as dataset:
            yield _chosen(path, dataset, variable)


def _chosen(path: Path, dataset: Any, variable: str | None) -> Any:
    gridded = [
        str(name)
        for name, array in dataset.data_vars.items()
        if array.dtype.kind in "biuf"
        and sum(length > 1 for length in array.shape) > 1
        and not str(name).endswith(("_bnds", "_bounds"))
    ]
    if not gridded:
        raise InputError(
            f"{path.name} has no variable of numbers on two or three dimensions. "
            "If it is a table, give it as `kind: samples`."
        )
    if variable in gridded or (variable is None and len(gridded) == 1):
        return dataset[variable or gridded[0]]
    found = f'no grid named "{shorten(variable)}"' if variable else f"{len(gridded)} grids"
    raise InputError(
        f"{path.name} has {found}. Choose one of {listing(gridded)}, with `variable` in the job "
        "or --variable for `init`."
    )


def _is(pattern: re.Pattern[str], coordinate: Any) -> bool:
    said = [coordinate.attrs.get(key) for key in ("axis", "standard_name", "units")]
    return any(pattern.fullmatch(str(text)) for text in (coordinate.name, *said))


def _unit(coordinate: Any) -> str | None:
    if _is(_LATITUDE, coordinate) or _is(_LONGITUDE, coordinate):
        return DEGREES
    return shorten(str(coordinate.attrs.get("units", ""))) or None


def _layout(path: Path, field: Any) -> tuple[list[str], str | None]:
    """The dimensions of space in the order (z, y, x), and the one other that may be long."""
    long = [name for name, length in field.sizes.items() if length > 1]
    if len(long) > 3:
        raise InputError(
            f"{path.name}: {shorten(str(field.name))} has the dimensions {listing(long)}. Save "
            "one time or one level of it, for example with xarray's `isel`."
        )
    found = [[name for name in long if _is(pattern, field[name])] for pattern in (_Y, _X)]
    is_known = all(found) and found[0][0] != found[1][0]
    plane = [each[0] for each in found] if is_known else long[-2:]
    other = next((name for name in long if name not in plane), None)
    # Depth is a third axis of space only if distances along it compare with the others.
    if other and _is(_Z, field[other]) and len({_unit(field[name]) for name in long}) == 1:
        return [other, *plane], None
    return plane, other


def _place(path: Path, field: Any, axes: list[str]) -> Placement | None:
    regrid = "Regrid it to even steps, for example with `cdo remapcon`."
    if not all(axis in field.coords and field[axis].dtype.kind in "iuf" for axis in axes):
        if any(_is(_LATITUDE, each) and each.ndim for each in field.coords.values()):
            raise InputError(f"{path.name} is on a curvilinear or unstructured grid. {regrid}")
        return None
    affine = np.eye(len(axes) + 1)
    for k, axis in enumerate(axes):
        at = _decimal(field[axis].values)
        if _is(_LONGITUDE, field[axis]):
            at = np.unwrap(at, period=360)
        step = (at[-1] - at[0]) / (len(at) - 1)
        if not np.abs(at - at[0] - step * np.arange(len(at))).max() < _UNEVEN * abs(step):
            raise InputError(f"{path.name}: {shorten(axis)} is not evenly spaced. {regrid}")
        affine[k, [k, -1]] = step, at[0]
    units = {_unit(field[axis]) for axis in axes}
    is_geographic = _is(_LATITUDE, field[axes[-2]]) and _is(_LONGITUDE, field[axes[-1]])
    unit = units.pop() if len(units) == 1 else None
    if unit == DEGREES and not is_geographic:
        unit = "rotated degrees"
    crs = _stated_crs(field)
    if is_geographic and not (crs or "").startswith("EPSG"):
        crs = "EPSG:4326"
    described = ", ".join(f"{axis} ({_unit(field[axis]) or 'no unit'})" for axis in axes)
    return Placement.on_map(affine, crs or shorten(described, 100), unit, axes)


def _decimal(values: Any) -> Array:
    """In double precision. A coordinate that float32 holds as 0.100000001 becomes 0.1."""
    return np.asarray(values.astype(str) if values.dtype == np.float32 else values).astype(float)


def _grid_mapping(field: Any) -> Any:
    return field.coords.get(field.encoding.get("grid_mapping"))


def _stated_crs(field: Any) -> str | None:
    if (mapping := _grid_mapping(field)) is None:
        return None
    if code := _EPSG.search(str(mapping.attrs.get("crs_wkt", ""))):
        return f"EPSG:{code[1]}"
    # GeoTransform is GDAL's note of where this one tile lies.
    definition = {key: str(value) for key, value in mapping.attrs.items() if key != "GeoTransform"}
    return custom_crs(sorted(definition.items()))
