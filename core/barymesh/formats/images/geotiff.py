"""What GeoTIFF and GDAL add to a TIFF: its place on a map, its no-data value and its scale."""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, TiffImagePlugin, TiffTags

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats.files import reading
from barymesh.formats.images.stored import Placement, Stored
from barymesh.model.supports.frame import DEGREES

Tags = Mapping[int, Any]
"""A TIFF's tags by their codes."""

_WIDTH, _HEIGHT = 256, 257
_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION = 33550, 33922, 34264
_KEYS, _DOUBLES, _TEXTS = 34735, 34736, 34737
_GDAL_METADATA, _GDAL_NO_DATA = 42112, 42113

# GeoKeys, which the tag _KEYS lists, and their values.
_MODEL_TYPE, _RASTER_TYPE, _GEOGRAPHIC_CRS, _PROJECTED_CRS = 1024, 1025, 2048, 3072
_LINEAR_UNIT = 3076
_PROJECTED, _GEOGRAPHIC = 1, 2
_PIXEL_IS_AREA, _PIXEL_IS_POINT = 1, 2
_USER_DEFINED = 32767
_UNITS = {9001: "m", 9002: "ft", 9003: "US survey ft", 9036: "km"}

_SWAP = [1, 0, 2]
"""GeoTIFF takes (column, row) to (x, y), and barymesh takes (row, column) to (y, x)."""


def interpreted(path: Path, stored: Stored, tags: Tags) -> Stored:
    """The pixels, with what the tags say about them."""
    place = placement(path, tags)
    if place and stored.values.ndim != 3:
        raise InputError(
            f"{path.name} is a GeoTIFF of several pages. Save each page to a file of its own."
        )
    with reading(path, "GeoTIFF"):
        code = str(tags.get(_GDAL_NO_DATA, "")).strip("\0 ")
        no_data = float(code.replace(",", ".")) if code else None
        scales = _scales(str(tags.get(_GDAL_METADATA, "")), stored.values.shape[-1])
    return replace(stored, place=place or stored.place, no_data=no_data, scales=scales)


def shape_of(tags: Tags) -> tuple[int, int]:
    """Rows and columns."""
    return int(tags[_HEIGHT]), int(tags[_WIDTH])


def placement(path: Path, tags: Tags) -> Placement | None:
    """The file's place on a map, if it is a GeoTIFF."""
    if _TIE_POINTS not in tags and _TRANSFORMATION not in tags:
        return None
    if _PIXEL_SCALE not in tags and _TRANSFORMATION not in tags:
        raise InputError(
            f"{path.name} is placed by control points, and not on a regular grid. "
            "Put it on one with `gdalwarp IN OUT.tif`."
        )
    with reading(path, "GeoTIFF"):
        keys = _geo_keys(tags)
        affine = (_raster_to_map(tags) @ _centres(keys))[np.ix_(_SWAP, _SWAP)]
        if not np.isfinite(affine).all() or not np.linalg.det(affine):
            raise ValueError("its pixels have no size")
    is_geographic = keys.get(_MODEL_TYPE) == _GEOGRAPHIC
    unit = DEGREES if is_geographic else _UNITS.get(keys.get(_LINEAR_UNIT, 0))
    return Placement.on_map(affine, _crs(keys), unit)


def _raster_to_map(tags: Tags) -> Array:
    if _TRANSFORMATION in tags:
        matrix = np.reshape(tags[_TRANSFORMATION], (4, 4))
        return np.array([*matrix[:2, [0, 1, 3]], [0, 0, 1]])
    width, height = tags[_PIXEL_SCALE][:2]
    column, row, _, x, y = np.ravel(tags[_TIE_POINTS])[:5]
    return np.array([[width, 0, x - column * width], [0, -height, y + row * height], [0, 0, 1]])


def _centres(keys: Mapping[int, Any]) -> Array:
    """From a pixel's indices to its centre in raster space, where 0 is usually a corner."""
    half = 0.0 if keys.get(_RASTER_TYPE) == _PIXEL_IS_POINT else 0.5
    return np.array([[1, 0, half], [0, 1, half], [0, 0, 1]])


def _geo_keys(tags: Tags) -> dict[int, Any]:
    """The keys whose values are numbers. The texts are only names for people."""
    keys: dict[int, Any] = {}
    doubles = np.ravel(tags.get(_DOUBLES, ())).tolist()
    for key, where, count, value in np.reshape(tags.get(_KEYS, ()), (-1, 4))[1:].tolist():
        if where == 0:
            keys[key] = value
        elif where == _DOUBLES:
            keys[key] = [f"{number:.9g}" for number in doubles[value : value + count]]
    return keys


def _crs(keys: Mapping[int, Any]) -> str:
    """Its EPSG code, or else a digest of its definition."""
    is_geographic = keys.get(_MODEL_TYPE) == _GEOGRAPHIC
    code = keys.get(_GEOGRAPHIC_CRS if is_geographic else _PROJECTED_CRS)
    if code and code != _USER_DEFINED:
        return f"EPSG:{code}"
    definition = sorted(item for item in keys.items() if item[0] != _RASTER_TYPE)
    return custom_crs(definition) if definition else "unknown"


def custom_crs(definition: object) -> str:
    """A name that tells one reference system without an EPSG code from another."""
    return f"custom-{hashlib.sha256(repr(definition).encode()).hexdigest()[:8]}"


def _scales(metadata: str, bands: int) -> list[tuple[float, float]]:
    """GDAL writes <Item name="SCALE" sample="0" role="scale">0.1</Item>, and offsets likewise."""
    found = {}
    for attributes, text in re.findall(r"<Item\b([^>]*)>([^<]*)", metadata):
        role = re.search(r'role="(scale|offset)"', attributes)
        band = re.search(r'sample="(\d+)"', attributes)
        if role and band:
            found[role[1], int(band[1])] = float(text)
    each = [(found.get(("scale", k), 1.0), found.get(("offset", k), 0.0)) for k in range(bands)]
    return each if set(each) != {(1.0, 0.0)} else []


def tags_for(crs: str, unit: str | None) -> Tags:
    """The tags that name an EPSG code. Any other system cannot be named without its template."""
    if not (code := re.fullmatch(r"EPSG:(\d{1,5})", crs)) or int(code[1]) >= _USER_DEFINED:
        return {}
    model, key = (_GEOGRAPHIC, _GEOGRAPHIC_CRS) if unit == DEGREES else (_PROJECTED, _PROJECTED_CRS)
    keys = {_MODEL_TYPE: model, _RASTER_TYPE: _PIXEL_IS_AREA, key: int(code[1])}
    entries = (number for name, value in keys.items() for number in (name, 0, 1, value))
    return {_KEYS: (1, 1, 0, len(keys), *entries)}


def write(values: Array, affine: Array, like: Tags, target: Path) -> None:
    """Write 32-bit floats at `affine`, in the reference system that the tags `like` describe."""
    to_map = affine[np.ix_(_SWAP, _SWAP)] @ np.linalg.inv(_centres(_geo_keys(like)))
    (width, skew_x, x), (skew_y, height, y) = to_map[:2].tolist()
    tags = {code: like[code] for code in (_KEYS, _DOUBLES, _TEXTS) if code in like}
    if skew_x == skew_y == 0 and width > 0 > height:
        tags |= {_PIXEL_SCALE: (width, -height, 0), _TIE_POINTS: (0, 0, 0, x, y, 0)}
    else:
        tags[_TRANSFORMATION] = (width, skew_x, 0, x, skew_y, height, 0, y, *[0] * 7, 1)
    directory = TiffImagePlugin.ImageFileDirectory_v2()
    for code, value in tags.items():
        kind = {_KEYS: TiffTags.SHORT, _TEXTS: TiffTags.ASCII}.get(code, TiffTags.DOUBLE)
        directory.tagtype[code] = kind
        directory[code] = value if code == _TEXTS else tuple(np.ravel(value).tolist())
    Image.fromarray(values.astype(np.float32)).save(target, "TIFF", tiffinfo=directory)
