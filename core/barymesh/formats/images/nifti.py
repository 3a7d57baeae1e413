"""NIfTI, and the other formats of volumes that nibabel reads."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.formats import npy
from barymesh.formats.files import reading, require, signature
from barymesh.formats.images import names
from barymesh.formats.images.stored import Placement, Stored, checked_shape
from barymesh.notices import library_filters

_MILLIMETRES = {1: 1000.0, 3: 0.001}
"""By NIfTI's code for the unit of length: metres and microns. Any other is taken as mm."""
_LABEL_INTENTS = (1002, 1003)
"""NIfTI's intent codes LABEL and NEURONAME."""


def read(path: Path) -> Stored:
    """A fourth axis, such as time, gives the channels."""
    with _opened(path) as volume:
        shape, channels = _layout(path, volume)
        place = _place(path, volume, len(shape))
        if volume.get_data_dtype().names in (("R", "G", "B"), ("R", "G", "B", "A")):
            packed = np.asarray(volume.dataobj).reshape(checked_shape(path, volume.shape))
            values = np.stack([packed[name] for name in "RGB"], axis=-1)
            return Stored(values, 255, colour=True, place=place)
        npy.check_real(path, volume.get_data_dtype())
        values = np.asarray(volume.dataobj).reshape(*shape, channels)
        intent = int(volume.header["intent_code"]) if "intent_code" in _fields(volume) else 0
        return Stored(values, place=place, is_labels=intent in _LABEL_INTENTS)


def read_grid(path: Path) -> tuple[tuple[int, ...], Placement]:
    """The shape and place, from the header alone."""
    with _opened(path) as volume:
        shape, _ = _layout(path, volume)
        return shape, _place(path, volume, len(shape))


def write(values: Array, template: Path, stem: Path, affine: Array | None) -> Path:
    """Write floating-point values on the grid of `affine`, or else on the template's grid."""
    with _opened(template) as volume:
        shape, _ = _layout(template, volume)
        own = _in_millimetres(volume)
    import nibabel

    if affine is None and values.size == math.prod(shape):
        values = values.reshape(shape)
    world = own if affine is None else _in_three_dimensions(affine, own)
    is_double = volume.get_data_dtype().str[1:] == "f8"
    values = values.astype(np.float64 if is_double else np.float32)
    suffix = template.suffix if names.ends(template, (".nii", ".mgz", ".mgh")) else ".nii.gz"
    target = stem.with_name(stem.name + suffix)
    # The header is new: the template's may name a patient, and describes other values.
    image: Any
    if names.ends(target, (".mgz", ".mgh")):
        image = nibabel.MGHImage(values.astype(np.float32), world)  # type: ignore[no-untyped-call]
    else:
        image = _nifti(values, world)
        if "sform_code" in _fields(volume):
            space = int(volume.header["sform_code"]) or int(volume.header["qform_code"])
            image.set_sform(world, code=space or "aligned")
    image.to_filename(target)
    return target


def write_new(values: Array, affine: Array, target: Path) -> None:
    """Write a volume for which no input is at hand as a template."""
    _nifti(values.astype(np.float32), affine).to_filename(target)


def _nifti(values: NDArray[Any], affine: Array) -> Any:
    import nibabel

    kind: Any = nibabel.Nifti2Image if max(values.shape) > 32767 else nibabel.Nifti1Image
    image = kind(values, affine)
    image.header.set_xyzt_units("mm")
    return image


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    """The image with its header read and its voxels still on disk."""
    kind = str(names.nibabel_format(path))
    require("nibabel", "nifti", path, f"a volume in {kind} format")
    if signature(path).startswith(b"\x89HDF") and find_spec("h5py") is None:
        raise InputError(
            f"{path.name} is in MINC 2, which needs h5py. "
            "Install it with: pip install 'barymesh[minc]'"
        )
    import nibabel

    with reading(path, kind), _quiet():
        try:
            yield nibabel.load(path, mmap=False)
        except FileNotFoundError as error:
            other = Path(error.filename or "").name or "its other file"
            raise InputError(f"{path.name} needs {other} beside it. Copy that too.") from None


@contextmanager
def _quiet() -> Iterator[None]:
    """nibabel logs a header's faults as well as raising them, and leaves MGH files open."""
    logger = logging.getLogger("nibabel.global")
    with library_filters():
        warnings.simplefilter("ignore", ResourceWarning)
        disabled, logger.disabled = logger.disabled, True
        try:
            yield
        finally:
            logger.disabled = disabled


def _layout(path: Path, volume: Any) -> tuple[tuple[int, ...], int]:
    if not hasattr(volume, "affine"):
        raise InputError(
            f"{path.name} is in CIFTI, which holds a surface and which barymesh does not read. "
            "Save its volume as NIfTI, for example with `wb_command -cifti-separate`."
        )
    if len(volume.shape) > 3 and names.nibabel_format(path) == "MINC":
        # MINC puts time first, and other axes anywhere.
        raise InputError(f"{path.name} has shape {volume.shape}. Save a single 3-D volume.")
    extra = [int(length) for length in volume.shape[3:] if length != 1]
    if len(extra) != 1:
        return checked_shape(path, volume.shape), 1
    return checked_shape(path, volume.shape[:3], extra[0]), extra[0]


def _fields(volume: Any) -> list[str]:
    return list(volume.header.keys()) if hasattr(volume.header, "keys") else []


def _unit(volume: Any) -> float:
    if "xyzt_units" not in _fields(volume):
        return 1.0
    return _MILLIMETRES.get(int(volume.header["xyzt_units"]) & 7, 1.0)


def _in_millimetres(volume: Any) -> Array:
    affine = np.array(volume.affine, dtype=np.float64)
    affine[:3] *= _unit(volume)
    return affine


def _place(path: Path, volume: Any, axes: int) -> Placement:
    # The header holds float32, in which 1.2 is 1.2000000477.
    sizes = volume.header.get_zooms()[:axes]
    spacing = tuple(float(f"{float(size) * _unit(volume):.7g}") for size in sizes)
    if not all(0 < size < math.inf for size in spacing):
        raise InputError(f"{path.name} has voxel sizes {spacing}. Correct its header.")
    affine = _in_millimetres(volume)
    if axes == 2:
        rows = _plane_of(affine)
        if len(rows) != 2:
            return Placement.of_sizes(spacing)
        affine = affine[np.ix_([*rows, 3], [0, 1, 3])]
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:-1, :-1]) < axes:
        return Placement.of_sizes(spacing)
    return Placement(affine, spacing, oriented=True, is_guess=_lacks_orientation(volume))


def _lacks_orientation(volume: Any) -> bool:
    """True of Analyze files, and of NIfTI files with neither a qform nor an sform."""
    fields = _fields(volume)
    if "sform_code" in fields:
        return not (volume.header["sform_code"] or volume.header["qform_code"])
    return "sizeof_hdr" in fields


def _plane_of(affine: Array) -> list[int]:
    """The axes of the world along which a 2-D image extends."""
    return [
        k for k in range(3) if np.abs(affine[k, :2]).max() > 1e-6 * np.abs(affine[:3, :2]).max()
    ]


def _in_three_dimensions(affine: Array, own: Array) -> Array:
    if len(affine) == 4:
        return affine
    rows = _plane_of(own)
    if len(rows) != 2:
        own = np.eye(4)
        rows = [0, 1]
    world = own.copy()
    world[np.ix_(rows, [0, 1, 3])] = affine[:2]
    return world
