"""NIfTI volumes, through nibabel."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.arrays import Array
from barymesh.formats.files import reading, require

_MILLIMETRES = {1: 1000.0, 3: 0.001}
"""By NIfTI's code for the unit of length: metres and microns. Any other is taken as mm."""


def is_nifti(path: Path) -> bool:
    return path.name.lower().endswith((".nii", ".nii.gz"))


@contextmanager
def open_nifti(path: Path) -> Iterator[Any]:
    """The image with its header read and its voxels still on disk."""
    require("nibabel", path, "a NIfTI volume")
    import nibabel

    # nibabel prints a header's faults as well as raising them.
    logger = logging.getLogger("nibabel.global")
    disabled, logger.disabled = logger.disabled, True
    try:
        with reading(path, "NIfTI"):
            yield nibabel.load(path, mmap=False)
    finally:
        logger.disabled = disabled


def voxel_sizes(volume: Any, axes: int) -> tuple[float, ...]:
    """In millimetres, so that sites whose scanners use different units agree."""
    unit = _MILLIMETRES.get(int(volume.header["xyzt_units"]) & 7, 1.0)
    # The header holds float32, in which 1.2 is 1.2000000477.
    return tuple(float(f"{size * unit:.7g}") for size in volume.header.get_zooms()[:axes])


def write_nifti(values: Array, volume: Any, target: Path) -> None:
    """Write with the grid and data type of `volume`. For integers, nibabel stores a scale."""
    header = volume.header.copy()
    header["cal_min"] = header["cal_max"] = 0
    shaped = np.reshape(values, volume.shape) if values.size == np.prod(volume.shape) else values
    type(volume)(shaped, volume.affine, header).to_filename(target)
