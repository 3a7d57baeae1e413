import sys

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from barymesh.errors import BarymeshWarning, InputError
from barymesh.formats.images import intensities
from barymesh.formats.images.intensities import read_image, write_like

GREY = np.array([[0, 10, 20], [100, 200, 255]], dtype=np.uint8)
VOLUME = np.arange(24, dtype=np.int16).reshape(2, 3, 4)
AFFINE = np.array([[-1.2, 0, 0, 9], [0, 2, 0, -4], [0, 0, 3, 1], [0, 0, 0, 1]])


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
    assert_array_equal(read_image(tmp_path / name).masses, GREY)
    assert_array_equal(read_image(tmp_path / name, invert=True).masses, 255 - GREY)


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
    image = read_image(save(tmp_path / name, pixels))
    assert_array_equal(image.masses, pixels)
    assert image.spacing is None


def test_a_float_stack_is_inverted_as_a_whole(tmp_path):
    path = save(tmp_path / "a.tif", VOLUME.astype(np.float32))
    assert_array_equal(read_image(path, invert=True).masses, 23 - VOLUME)


def test_colour_and_transparency(tmp_path):
    pixels = np.array([[[255, 0, 0, 255], [255, 255, 255, 0], [0, 0, 0, 0], [0, 0, 0, 51]]])
    path = save(tmp_path / "a.png", pixels.astype(np.uint8))
    assert_allclose(read_image(path).masses, [[76.245, 0, 0, 0]])
    assert_allclose(read_image(path, invert=True).masses, [[178.755, 0, 0, 51]])
    Image.fromarray(GREY).convert("P").save(path, transparency=255)
    assert read_image(path).masses[1].tolist() == [100, 200, 0]


@pytest.mark.parametrize("name", ["a.jpg", "a.png", "a.tif"])
def test_exif_rotation(tmp_path, name):
    exif = Image.Exif()
    exif[0x0112] = 6
    path = save(tmp_path / name, GREY, exif=exif, **({"quality": 100} if "jpg" in name else {}))
    assert_allclose(read_image(path).masses, np.rot90(GREY, -1), atol=2)


def test_nifti_with_a_mask_and_a_spare_axis(tmp_path):
    voxels = np.where(VOLUME == 0, np.nan, VOLUME)[..., None]
    with pytest.warns(BarymeshWarning, match="NaN in 1 pixels"):
        image = read_image(save(tmp_path / "a.nii.gz", voxels))
    assert_array_equal(image.masses, VOLUME)
    assert image.spacing == (1.2, 2, 3)


@pytest.mark.parametrize(
    ("name", "pixels", "message"),
    [
        ("a.png", GREY * 0, "blank"),
        ("a.nii", -VOLUME, "negative"),
        ("a.nii", np.ones((2, 2, 2, 2)), "single 2-D image or 3-D volume"),
        ("a.npy", np.ones(3), "single 2-D image or 3-D volume"),
    ],
)
def test_unusable_images(tmp_path, name, pixels, message):
    with pytest.raises(InputError, match=message):
        read_image(save(tmp_path / name, pixels))


@pytest.mark.parametrize("name", ["a.png", "a.jpg", "a.tif", "a.nii", "a.nii.gz", "a.npy"])
def test_files_too_large_or_cut_short(tmp_path, monkeypatch, name):
    shape = (20, 20) if name.endswith("g") else (4, 20, 20)
    path = save(tmp_path / name, np.random.default_rng(0).integers(256, size=shape, dtype="u1"))
    whole = path.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(intensities, "MAX_SUPPORT_POINTS", 399)
        with pytest.raises(InputError, match="over the limit"):
            read_image(path)
    for length in range(0, len(whole) - 40, 37):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=rf"^{name} [^\n]*$"):
            read_image(path)


def test_a_missing_extra(tmp_path, monkeypatch):
    path = save(tmp_path / "a.nii", VOLUME)
    monkeypatch.setitem(sys.modules, "nibabel", None)
    with pytest.raises(InputError, match="pip install nibabel"):
        read_image(path)


@pytest.mark.parametrize("invert", [False, True])
@pytest.mark.parametrize(
    ("name", "pixels", "white"),
    [
        ("a.png", GREY, 255),
        ("a.png", GREY.astype(np.uint16), 65535),
        ("a.tif", VOLUME.astype(np.uint16), 65535),
        ("a.tif", GREY.astype(np.float32), 1),
    ],
)
def test_pictures_are_written_at_the_templates_depth(tmp_path, name, pixels, white, invert):
    template = save(tmp_path / name, pixels)
    path = write_like(pixels / pixels.sum(), template, tmp_path / "out.v1", invert=invert)
    assert path.name == "out.v1" + template.suffix
    shades = read_image(path, invert=invert).masses / white
    assert_allclose(shades, pixels / pixels.max(), atol=1e-5)


def test_nifti_is_written_on_the_templates_grid(tmp_path):
    masses = VOLUME / VOLUME.sum()
    path = write_like(masses, save(tmp_path / "a.nii.gz", VOLUME), tmp_path / "out")
    volume = nibabel.load(path)
    assert (path.name, volume.get_data_dtype()) == ("out.nii.gz", np.int16)
    assert_allclose(volume.affine, AFFINE)
    assert_allclose(read_image(path).masses, masses, atol=1e-5)
