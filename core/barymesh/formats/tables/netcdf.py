"""NetCDF files that hold rows, read with xarray: ArviZ's posteriors, and plain tables."""

import itertools
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from barymesh.errors import InputError
from barymesh.formats.files import listing, reading, require, signature
from barymesh.formats.tables.sizes import check_shape
from barymesh.formats.tables.table import Table
from barymesh.formats.tables.typed_columns import table_of

HDF5_MAGIC = b"\x89HDF"
MAGICS = (b"CDF\x01", b"CDF\x02", HDF5_MAGIC)

_KIND = "a NetCDF file"
_SAMPLE_DIMENSIONS = ("chain", "draw")


def is_table(path: Path) -> bool:
    """Whether this is a NetCDF file that holds draws or rows, as opposed to a grid."""
    # Unlike pathlib's, this function does not raise on a folder that is forbidden.
    if not os.path.isfile(path) or not signature(path).startswith(MAGICS):  # noqa: PTH113
        return False
    if path.suffix.lower() not in ("", ".nc", ".nc4", ".cdf", ".netcdf"):
        # Several formats of images, such as MINC, are NetCDF or HDF5 inside.
        return False
    with _opened(path) as dataset:
        return not _is_gridded(dataset)


def read_netcdf(path: Path) -> Table:
    """Read ArviZ's group `posterior`, or else the variables at the file's root.

    A posterior gives one row for each draw of each chain, and one column for each scalar
    parameter, named as in ArviZ's summaries: `mu`, `theta[Choate]`, `cov[0, 1]`.
    """
    with _opened(path) as dataset:
        import xarray

        return _as_table(path, xarray.decode_cf(dataset, decode_timedelta=False))


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    is_hdf5 = signature(path).startswith(HDF5_MAGIC)
    for package in ("xarray", *(("h5netcdf", "h5py") if is_hdf5 else ("scipy",))):
        require(package, "netcdf", path, _KIND)
    import xarray

    with reading(path, _KIND):
        options: dict[str, Any] = {"engine": "scipy"}
        if is_hdf5:
            options = {"engine": "h5netcdf", "phony_dims": "sort", "group": _group(path)}
        with xarray.open_dataset(path, decode_times=False, **options) as dataset:
            yield dataset


def _is_gridded(dataset: Any) -> bool:
    lengths = ([n for n in variable.shape if n > 1] for variable in dataset.data_vars.values())
    return "draw" not in dataset.dims and any(len(own) > 1 for own in lengths)


def _group(path: Path) -> str | None:
    """The group that holds ArviZ's draws, or None for the file's root."""
    import h5py

    with h5py.File(path) as file:
        groups = [name for name, item in file.items() if isinstance(item, h5py.Group)]
        if "posterior" in groups:
            return "posterior"
        if groups and len(groups) == len(file):
            raise InputError(
                f"{path.name} has no variables at its root and no group named posterior, only "
                f"{listing(groups)}. Save the data that you need in a file of its own."
            )
    return None


def _as_table(path: Path, dataset: Any) -> Table:
    along = _row_dimensions(path, dataset)
    sizes = {dimension: dataset.sizes[dimension] for dimension in along}
    rows = math.prod(sizes.values())
    variables = {name: v for name, v in dataset.data_vars.items() if set(along) <= set(v.dims)}
    coordinates = {
        name: v for name, v in dataset.coords.items() if v.dims and {*v.dims} <= {*along}
    }
    check_shape(path.name, rows, sum(v.size for v in variables.values()) // max(rows, 1))

    header: list[str] = []
    columns: list[NDArray[Any]] = []
    for name, coordinate in coordinates.items():
        header.append(str(name))
        columns.append(coordinate.variable.set_dims(sizes).to_numpy().ravel())
    for name, variable in variables.items():
        others = [dimension for dimension in variable.dims if dimension not in along]
        names = _scalar_names(str(name), [variable[d].to_numpy().astype(str) for d in others])
        header += names
        columns.extend(variable.transpose(*others, *along).to_numpy().reshape(len(names), rows))
    return table_of(path, header, columns, bookkeeping=frozenset(_SAMPLE_DIMENSIONS))


def _row_dimensions(path: Path, dataset: Any) -> list[str]:
    if "draw" in dataset.dims:
        return [dimension for dimension in _SAMPLE_DIMENSIONS if dimension in dataset.dims]
    used = {d for v in dataset.data_vars.values() for d in v.dims if dataset.sizes[d] > 1}
    if _is_gridded(dataset):
        raise InputError(
            f"{path.name} is a gridded NetCDF file, not a table. Use it in a measure of kind "
            "image, as `barymesh init` does without --kind."
        )
    if len(used) != 1:
        raise InputError(
            f"{path.name} has no variables that all lie along one dimension. Save the ones that "
            "make up your table in a file of their own."
        )
    return list(used)


def _scalar_names(name: str, labels: list[NDArray[Any]]) -> list[str]:
    if not labels:
        return [name]
    return [f"{name}[{', '.join(parts)}]" for parts in itertools.product(*labels)]
