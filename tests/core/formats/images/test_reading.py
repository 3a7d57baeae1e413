import struct
import sys
import zlib
from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from barymesh.errors import BarymeshWarning, InputError
from barymesh.formats.images import stored
from barymesh.formats.images.intensities import ImageWarnings, Preparation, masses_of
from barymesh.formats.images.reading import Selection, read_images
from barymesh.formats.images.writing import write_like

GREY = np.array([[0, 10, 20], [100, 200, 255]], dtype=np.uint8)
VOLUME = np.arange(24, dtype=np.int16).reshape(2, 3, 4)
AFFINE = np.array([[-1.2, 0, 0, 9], [0, 2, 0, -4], [0, 0, 3, 1], [0, 0, 0, 1]])


def read(path, channel=None, **how):
    [image] = read_images(path, Selection(channel))
    warnings = ImageWarnings()
    masses = masses_of(image, Preparation(**how), warnings)
    warnings.report()
    return masses


def spacing_of(path, channel=None):
    [image] = read_images(path, Selection(channel))
    return image.place and image.place.spacing


def png(path, rows, width, bits, kind, key=b""):
    """Pillow cannot write these."""
    header = struct.pack(">IIBBBBB", width, len(rows), bits, kind, 0, 0, 0)
    pixels = zlib.compress(b"".join(b"\0" + row.tobytes() for row in rows))
    chunks = [b"IHDR" + header, *([b"tRNS" + key] if key else []), b"IDAT" + pixels, b"IEND"]
    framed = (struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))
    return path


def save(path, pixels, **options):
    if ".nii" in path.name:
        nibabel.Nifti1Image(pixels, AFFINE).to_filename(path)
    elif path.suffix == ".npy":
        np.save(path, pixels)
    elif path.suffix == ".tif" and pixels.ndim == 3:
        first, *rest = map(Image.fromarray, pixels)
        first.save(path, save_all=True, append_images=rest)
    else:
        Image.fromarray(pixels).save(path, **options)
    return path


@pytest.mark.parametrize("mode", ["L", "P", "RGB", "RGBA", "LA"])
@pytest.mark.parametrize("name", ["a.png", "a.TIFF"])
def test_grey_is_the_same_in_every_mode(tmp_path, mode, name):
    Image.fromarray(GREY).convert(mode).save(tmp_path / name)
    assert_array_equal(read(tmp_path / name), GREY)
    assert_array_equal(read(tmp_path / name, invert=True), 255 - GREY)


@pytest.mark.parametrize(
    ("name", "pixels"),
    [
        ("a.png", GREY * np.uint16(257)),
        ("a.tif", (GREY * np.uint16(257)).astype(">u2")),
        ("a.tif", GREY / np.float32(256)),
        ("a.tif", VOLUME.astype(np.uint16)),
        ("a.npy", VOLUME),
    ],
)
def test_deep_images_and_stacks_keep_their_values(tmp_path, name, pixels):
    path = save(tmp_path / name, pixels)
    assert_array_equal(read(path), pixels)
    assert spacing_of(path) is None


def test_a_float_stack_is_inverted_as_a_whole(tmp_path):
    path = save(tmp_path / "a.tif", VOLUME.astype(np.float32))
    assert_array_equal(read(path, invert=True), 23 - VOLUME)


def test_colour_and_transparency(tmp_path):
    pixels = np.array([[[255, 0, 0, 255], [255, 255, 255, 0], [0, 0, 0, 0], [0, 0, 0, 51]]])
    path = save(tmp_path / "a.png", pixels.astype(np.uint8))
    assert_allclose(read(path), [[76.245, 0, 0, 0]])
    assert_allclose(read(path, invert=True), [[178.755, 0, 0, 51]])
    Image.fromarray(GREY).convert("P").save(path, transparency=255)
    assert read(path)[1].tolist() == [100, 200, 0]


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
def test_exif_rotation(tmp_path, name):
    exif = Image.Exif()
    exif[0x0112] = 6
    path = save(tmp_path / name, GREY, exif=exif, **({"quality": 100} if "jpg" in name else {}))
    assert_allclose(read(path), np.rot90(GREY, -1), atol=2)


def test_nifti_with_a_mask_and_a_spare_axis(tmp_path):
    voxels = np.where(VOLUME == 0, np.nan, VOLUME)[..., None]
    path = save(tmp_path / "a.nii.gz", voxels)
    with pytest.warns(BarymeshWarning, match="NaN in 1 pixels"):
        assert_array_equal(read(path), VOLUME)
    assert spacing_of(path) == (1.2, 2, 3)


@pytest.mark.parametrize(
    ("name", "pixels", "message"),
    [
        ("a.png", GREY * 0, "blank"),
        ("a.nii", -VOLUME, "negative"),
        ("a.nii", np.ones((2, 2, 2, 2)), "2 volumes along its fourth axis.*`channel`"),
        ("a.nii", np.ones((2, 2, 2, 2, 2)), "single 2-D image or 3-D volume"),
        ("a.nii", np.full((2, 2, 2), np.inf), "infinite"),
        ("a.npy", np.ones(3), "single 2-D image or 3-D volume"),
    ],
)
def test_unusable_images(tmp_path, name, pixels, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path / name, pixels))


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.nii", "a.nii.gz", "a.npy"])
def test_files_too_large_or_cut_short(tmp_path, monkeypatch, name):
    shape = (20, 20) if name.endswith("g") else (4, 20, 20)
    path = save(tmp_path / name, np.random.default_rng(0).integers(256, size=shape, dtype="u1"))
    whole = path.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(stored, "MAX_SUPPORT_POINTS", 399)
        with pytest.raises(InputError, match="over the limit"):
            read(path)
    for length in range(0, len(whole) - 40, 37):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=rf"^{name} [^\n]*$"):
            read(path)


def test_a_missing_extra(tmp_path, monkeypatch):
    path = save(tmp_path / "a.nii", VOLUME)
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(InputError, match=r"pip install 'barymesh\[nifti\]'"):
        read(path)


@pytest.mark.parametrize("invert", [False, True])
@pytest.mark.parametrize(
    ("name", "pixels"),
    [
        ("a.png", GREY // 2),
        ("a.png", GREY.astype(np.uint16)),
        ("a.tif", VOLUME.astype(np.uint16)),
        ("a.tif", GREY.astype(np.float32)),
    ],
)
def test_pictures_are_written_in_the_templates_depth_and_units(tmp_path, name, pixels, invert):
    template = save(tmp_path / name, pixels)
    path = write_like(pixels * 1.0, template, tmp_path / "out.v1", invert=invert)
    assert path.name == "out.v1" + template.suffix
    assert_array_equal(read(path, invert=invert), pixels)
    with Image.open(path) as picture:
        assert np.asarray(picture).dtype == pixels.dtype


@pytest.mark.parametrize("factor", [1 / 200, 3])
def test_values_that_whole_numbers_cannot_hold(tmp_path, factor):
    values = GREY * float(factor)
    written = write_like(values, save(tmp_path / "a.tif", GREY), tmp_path / "out")
    assert_allclose(read(written), values, rtol=1e-6)
    with pytest.warns(BarymeshWarning, match="stretched to full contrast"):
        written = write_like(values, save(tmp_path / "a.png", GREY), tmp_path / "out")
    assert_array_equal(read(written), GREY)


def test_nifti_is_written_on_the_templates_grid(tmp_path):
    masses = VOLUME / VOLUME.sum()
    path = write_like(masses, save(tmp_path / "a.nii.gz", VOLUME), tmp_path / "out")
    volume = nibabel.load(path)
    assert (path.name, volume.get_data_dtype()) == ("out.nii.gz", np.float32)
    assert_allclose(volume.affine, AFFINE)
    assert_allclose(read(path), masses, atol=1e-8)


DEEP = np.random.default_rng(0).integers(1, 60_000, (4, 3, 5, 6), dtype=np.uint16)
"""(depth, channels, rows, columns)."""
RGB = np.moveaxis(DEEP[0], 0, -1)
LUMA = RGB @ [0.299, 0.587, 0.114]


def test_png_of_sixteen_bits_a_channel(tmp_path):
    path = tmp_path / "a.png"
    alpha = DEEP[1, 0]
    assert_allclose(read(png(path, RGB.astype(">u2"), 6, 16, 2)), LUMA)
    assert_array_equal(read(path, channel=2), RGB[..., 2])
    rgba = np.dstack([RGB, alpha]).astype(">u2")
    assert_allclose(read(png(path, rgba, 6, 16, 6)), LUMA * alpha / 65535)
    assert_allclose(read(png(path, rgba[..., 2:], 6, 16, 4)), RGB[..., 2] / 65535 * alpha)
    keyed = read(png(path, RGB.astype(">u2"), 6, 16, 2, RGB[0, 0].astype(">u2").tobytes()))
    assert_allclose(keyed.ravel(), [0, *LUMA.ravel()[1:]])


def test_png_of_two_bits_with_a_transparent_level(tmp_path):
    rows = np.array([[0b00_01_10_11]] * 2, np.uint8)
    assert read(png(tmp_path / "a.png", rows, 4, 2, 0, b"\0\2"))[0].tolist() == [0, 85, 0, 255]


@pytest.mark.parametrize(
    ("pixels", "options", "right"),
    [
        (DEEP[0], {"photometric": "rgb", "planarconfig": "separate"}, LUMA),
        (RGB / 7, {"photometric": "rgb", "compression": "zlib"}, LUMA / 7),
        (RGB, {"photometric": "rgb", "extratags": [(274, "H", 1, 6)]}, np.rot90(LUMA, -1)),
        (np.dstack([RGB, DEEP[1, 0]]), {"photometric": "rgb"}, LUMA * DEEP[1, 0] / 65535),
        (GREY * np.uint32(1 << 24), {"metadata": None}, GREY * 2.0**24),
        (GREY.astype(np.float16), {"bigtiff": True}, GREY),
        (GREY, {"photometric": "miniswhite"}, 255 - GREY),
        (GREY > 50, {"photometric": "minisblack"}, GREY > 50),
        (GREY, {"colormap": np.tile(np.arange(255, -1, -1, dtype="u2") * 257, (3, 1))}, 255 - GREY),
    ],
)
def test_scientific_tiff(tmp_path, pixels, options, right):
    tifffile.imwrite(tmp_path / "a.tif", pixels, **options)
    assert_allclose(read(tmp_path / "a.tif"), right)


def test_channels_and_voxel_sizes_in_any_order_and_unit(tmp_path):
    ome = tmp_path / "a.ome.tif"
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 250, "PhysicalSizeYUnit": "nm"}
    metadata = {"axes": "CZYX", "PhysicalSizeZ": 2, **sizes}
    tifffile.imwrite(ome, DEEP.swapaxes(0, 1), photometric="minisblack", metadata=metadata)
    imagej = tmp_path / "a.tif"
    metadata = {"axes": "ZCYX", "spacing": 2, "unit": "micron"}
    tifffile.imwrite(imagej, DEEP, imagej=True, resolution=(2, 4), metadata=metadata)
    for path in (ome, imagej):
        assert_array_equal(read(path, channel=1), DEEP[:, 1])
        assert spacing_of(path, 1) == (0.002, 0.00025, 0.0005)
        with pytest.raises(InputError, match="3 channels, so no channel 3"):
            read(path, channel=3)
        written = write_like(DEEP[:, 1] * 1.0, path, tmp_path / "out")
        assert spacing_of(written) == (0.002, 0.00025, 0.0005)
        assert_array_equal(read(written), DEEP[:, 1])


def test_a_stack_compressed_with_lzw_or_written_a_page_at_a_time(tmp_path):
    path = tmp_path / "a.tif"
    first, *rest = map(Image.fromarray, DEEP[:, 0])
    text = "ImageJ=1.53\nimages=4\nchannels=2\nslices=2\n"
    first.save(path, save_all=True, append_images=rest, compression="tiff_lzw", description=text)
    assert_array_equal(read(path, channel=1), DEEP[1::2, 0])
    with tifffile.TiffWriter(path) as writer:
        for page in DEEP[:, 0]:
            writer.write(page)
    assert_array_equal(read(path), DEEP[:, 0])


@pytest.mark.parametrize("options", [{"imagej": True}, {"imagej": True, "truncate": True}, {}])
def test_a_scientific_stack_cut_short_is_never_read_in_part(tmp_path, options):
    path = tmp_path / "a.tif"
    stack = np.random.default_rng(0).random((5, 20, 20), np.float32)
    tifffile.imwrite(path, stack, metadata={"axes": "ZYX"}, **options)
    whole = path.read_bytes()
    for length in range(4, stack.nbytes, 397):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=r"^a.tif [^\n]*$"):
            read(path)


def test_without_tifffile_plain_stacks_read_and_others_name_the_extra(tmp_path, monkeypatch):
    metadata = {"axes": "ZYX", "unit": "um"}
    tifffile.imwrite(tmp_path / "plain.tif", DEEP[:, 0], imagej=True, metadata=metadata)
    tifffile.imwrite(tmp_path / "channels.tif", DEEP, imagej=True)
    tifffile.imwrite(tmp_path / "one-page.tif", DEEP[:, :1], imagej=True, truncate=True)
    tifffile.imwrite(tmp_path / "colour.tif", RGB)
    tifffile.imwrite(tmp_path / "double.tif", LUMA)
    monkeypatch.setitem(sys.modules, "tifffile", None)
    with pytest.warns(BarymeshWarning, match="voxel sizes, which are ignored"):
        assert_array_equal(read(tmp_path / "plain.tif"), DEEP[:, 0])
    for name in ("channels", "one-page", "colour", "double"):
        with pytest.raises(InputError, match=r"pip install 'barymesh\[tiff\]'"):
            read(tmp_path / f"{name}.tif")


@pytest.mark.parametrize("name", ["a.mgh", "a.hdr", "a.img", "a.nii.bz2"])
def test_the_other_formats_of_nibabel(tmp_path, name):
    nibabel.save(nibabel.Nifti1Image(VOLUME, AFFINE), tmp_path / name)
    written = write_like(VOLUME / 276, tmp_path / name, tmp_path / "out")
    assert_array_equal(read(tmp_path / name), VOLUME)
    assert_allclose(read(written), VOLUME / 276, rtol=1e-6)
    assert_allclose(read_images(written)[0].place.affine, AFFINE, atol=1e-6)


def test_half_of_a_pair_names_the_other(tmp_path):
    nibabel.AnalyzeImage(VOLUME, AFFINE).to_filename(tmp_path / "a.hdr")
    assert spacing_of(tmp_path / "a.hdr") == (1.2, 2, 3)
    (tmp_path / "a.img").unlink()
    with pytest.raises(InputError, match=r"needs a\.img beside it"):
        read(tmp_path / "a.hdr")


def test_nifti_in_colour(tmp_path):
    voxels = np.zeros((2, 3, 4), [("R", "u1"), ("G", "u1"), ("B", "u1")])
    voxels["G"] = VOLUME
    assert_allclose(read(save(tmp_path / "a.nii", voxels)), 0.587 * VOLUME)


@pytest.mark.filterwarnings("ignore::ResourceWarning")  # nibabel leaves a REC file open.
def test_the_samples_that_nibabel_ships():
    folder = Path(nibabel.__file__).parent / "tests/data"
    for name, sizes in [
        ("tiny.mnc", (2, 2, 2)),
        ("scaled+tlrc.HEAD", (3, 3, 3)),
        ("phantom_EPI_asc_CLEAR_2_1.PAR", (3.75, 3.75, 8)),
    ]:
        assert spacing_of(folder / name, 0) == sizes
    for name, message in [
        ("minc1_4d.mnc", "single 3-D volume"),
        ("row_major.dconn.nii", "is in CIFTI"),
        ("0.dcm", "is in DICOM"),
    ]:
        with pytest.raises(InputError, match=message):
            read(folder / name, 0)
