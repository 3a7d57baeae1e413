"""Image formats by their files' names, and the files that a folder or pattern stands for."""

import glob
import os
import re
from pathlib import Path

from barymesh.errors import InputError
from barymesh.formats.files import reading

_PICTURES = (".png", ".jpg", ".jpeg", ".bmp", ".gif", ".webp", ".pgm", ".ppm", ".pbm", ".pnm")
TIFF = (".tif", ".tiff", ".btf", ".tf8", ".lsm", ".stk")
NETCDF = (".nc", ".nc4", ".cdf", ".netcdf")
NIBABEL = {
    "NIfTI": (".nii", ".nii.gz", ".nii.bz2"),
    "FreeSurfer MGH": (".mgz", ".mgh"),
    "Analyze or NIfTI": (".hdr", ".img", ".hdr.gz", ".img.gz"),
    "MINC": (".mnc", ".mnc.gz"),
    "AFNI": (".head", ".brik", ".brik.gz"),
    "Philips PAR/REC": (".par", ".rec"),
}
_SECOND_OF_A_PAIR = (".img", ".img.gz", ".brik", ".brik.gz", ".rec")

_TO_NIFTI = "Convert it to NIfTI, for example by saving it from 3D Slicer."
_TO_TIFF = "Convert it to OME-TIFF, for example with Bio-Formats' `bfconvert` or in Fiji."
_TO_PNG = "Export it as PNG or TIFF, for example with ImageMagick: `magick IN OUT.png`."
_DICOM = ("DICOM", "Convert its series to NIfTI, for example with `dcm2niix -z y FOLDER`.")
_UNREAD = {
    (".dcm", ".dicom", ".ima"): _DICOM,
    (".nrrd", ".nhdr"): ("NRRD", _TO_NIFTI),
    (".mha", ".mhd"): ("MetaImage", _TO_NIFTI),
    (".mif", ".mif.gz"): ("MRtrix", "Convert it to NIfTI with `mrconvert`."),
    (".gii",): ("GIFTI, a format of surfaces", "Give a volume in NIfTI."),
    (".grib", ".grib2", ".grb", ".grb2"): ("GRIB", "Convert it with `cdo -f nc4 copy IN OUT.nc`."),
    (".czi",): ("Zeiss CZI", _TO_TIFF),
    (".nd2",): ("Nikon ND2", _TO_TIFF),
    (".lif",): ("Leica LIF", _TO_TIFF),
    (".oib", ".oif", ".oir", ".vsi"): ("an Olympus microscope's format", _TO_TIFF),
    (".ims",): ("Imaris", _TO_TIFF),
    (".dm3", ".dm4"): ("Gatan DigitalMicrograph", _TO_TIFF),
    (".mrc", ".mrcs"): ("MRC", _TO_TIFF),
    (".fits", ".fit", ".fts", ".fits.gz"): ("FITS", "Save its array as npy, with astropy."),
    (".heic", ".heif"): ("HEIF", _TO_PNG),
    (".avif",): ("AVIF", _TO_PNG),
    (".jp2", ".j2k", ".jpx"): ("JPEG 2000", _TO_PNG),
    (".jxl",): ("JPEG XL", _TO_PNG),
    (".exr",): ("OpenEXR", _TO_PNG),
    (".psd",): ("Photoshop's format", _TO_PNG),
    (".tga",): ("Targa", _TO_PNG),
    (".svg", ".eps"): ("a vector format, SVG or EPS", _TO_PNG),
    (".dng", ".cr2", ".cr3", ".nef", ".arw"): ("a camera's raw format", _TO_PNG),
}
_UNREAD_BY_START = {
    b"%PDF": ("PDF", _TO_PNG),
    b"#?RADIANCE": ("Radiance HDR", _TO_PNG),
    b"NRRD0": ("NRRD", _TO_NIFTI),
    b"\x89HDF": ("HDF5", "Save the array that you need as npy, with h5py, or as NetCDF (.nc)."),
    b"MATLAB": ("MATLAB's format", "Save the array that you need as TIFF or npy."),
    b"PK\x03\x04": ("a zip archive, such as npz", "Unpack it, and name the images in it."),
}
_SUFFIXES = (*_PICTURES, *TIFF, *(s for group in (*NIBABEL.values(), *_UNREAD) for s in group))


def ends(path: Path, suffixes: tuple[str, ...]) -> bool:
    """Whether the name has one of these endings, in any letter case."""
    return path.name.lower().endswith(suffixes)


def nibabel_format(path: Path) -> str | None:
    """The name of the file's format, if nibabel is its reader."""
    return next((name for name, suffixes in NIBABEL.items() if ends(path, suffixes)), None)


def is_image(path: Path) -> bool:
    """Whether its format is one for images, whether or not barymesh reads that format."""
    return ends(_unpacked(path), (*_SUFFIXES, *NETCDF)) or _is_dicom(path)


def _unpacked(path: Path) -> Path:
    """The name without the ending of gzip, bzip2 or xz."""
    return path.with_suffix("") if path.suffix.lower() in (".gz", ".bz2", ".xz") else path


def refuse_unread(path: Path, start: bytes) -> None:
    """Refuse a format that barymesh does not read, and name it. `start` is the first bytes."""
    if ends(path, (".mnc", *NETCDF)):
        return
    inner = _unpacked(path)
    known = [what for magic, what in _UNREAD_BY_START.items() if start.startswith(magic)]
    known += [what for suffixes, what in _UNREAD.items() if ends(inner, suffixes)]
    if _is_dicom(path) and not ends(path, TIFF):
        known = [_DICOM]
    if known:
        name, remedy = known[0]
        raise InputError(f"{path.name} is in {name}, which barymesh does not read. {remedy}")
    if inner != path and is_image(inner) and not nibabel_format(path):
        raise InputError(f"{path.name} is a compressed image. Unpack it, and give {inner.name}.")


def expand(folder: Path, written: str, literal: Path) -> list[Path] | None:
    """The images in a folder or matching a pattern, in natural order. None for a plain file.

    `literal` is `written` taken as a name in `folder`, which wins if it exists.
    """
    # Unlike pathlib's, the functions of os.path do not raise on a folder that is forbidden.
    if os.path.isdir(literal):  # noqa: PTH112
        found = [literal / name for name in glob.glob("*", root_dir=literal)]  # noqa: PTH207
    elif re.search(r"[*?\[]", written) and not os.path.lexists(literal):
        pattern = os.path.expanduser(written.replace("\\", "/"))  # noqa: PTH111
        names = glob.glob(pattern, root_dir=folder, recursive=True)  # noqa: PTH207
        found = [folder / name for name in names]
    else:
        return None
    files = [path for path in found if not os.path.isdir(path)]  # noqa: PTH112
    images = [path for path in files if is_image(path) or ends(path, (".npy",))]
    # Beside images in other formats, a NetCDF file is more likely to hold something else.
    images = [path for path in images if not ends(_unpacked(path), NETCDF)] or images
    firsts = {_stem(path) for path in images if ends(path, (".hdr", ".hdr.gz", ".head", ".par"))}
    images = [p for p in images if not (ends(p, _SECOND_OF_A_PAIR) and _stem(p) in firsts)]
    return sorted(images, key=_natural)


def _stem(path: Path) -> Path:
    return path.with_name(path.name.removesuffix(".gz")).with_suffix("")


def _natural(path: Path) -> tuple[list[str], str]:
    """A sort key under which scan-2 comes before scan-10, on every system."""
    parts = [re.sub(r"[0-9]+", lambda digits: digits[0].zfill(20), part) for part in path.parts]
    return parts, str(path)


def _is_dicom(path: Path) -> bool:
    """Judged by its contents, because scanners often give DICOM files no suffix."""
    if not os.path.isfile(path):  # noqa: PTH113
        return False
    try:
        with reading(path, "data"), path.open("rb") as stream:
            start = stream.read(132)
    except InputError:
        return False  # Whoever reads it will say why it cannot be opened.
    # A table may have these letters at this place too, but has no zero bytes before them.
    return start[128:] == b"DICM" and b"\0" in start
