"""Each folder of tests/cases/images, from `init` to the answer."""

from pathlib import Path

import nibabel
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose

import barymesh
from barymesh.job.load import load_job
from tests.commandline import call, quietly, refusal
from tests.known import ROOT, l1

CASES = ROOT / "tests/cases/images"


def files(name):
    return [path for path in sorted((CASES / name).iterdir()) if path.name != "expected.npy"]


def error(result, name):
    return l1(result.barycenter, np.load(CASES / name / "expected.npy"))


def centre(array):
    return np.indices(array.shape).reshape(array.ndim, -1) @ array.ravel() / array.sum()


@pytest.mark.parametrize("name", ["tiff-rgb16", "png-4bit-transparent", "invert-grey-paper"])
def test_the_answer_is_that_of_the_clean_images(solve, name):
    assert error(solve(*files(name)), name) < 3e-4


def test_one_blob_in_two_orientations(solve):
    result = solve(*files("nifti-ras-las"))
    assert error(result, "nifti-ras-las") < 3e-4
    assert result.mean() == pytest.approx([22, 14, 2], abs=0.05)
    written = nibabel.load("out/barycenter.image.nii.gz")
    assert_allclose(written.affine @ [*centre(written.get_fdata()), 1], [22, 14, 2, 1], atol=0.05)


def test_a_job_without_an_affine_keeps_the_stored_order_and_warns(job):
    measures = [{"path": str(path)} for path in files("nifti-ras-las")]
    path = job({"shape": [20, 20, 12], "spacing": [4, 4, 4]}, *measures, gamma=32)
    with pytest.warns(barymesh.BarymeshWarning, match="affines of las.nii.gz and ras.nii.gz"):
        assert barymesh.simulate(path).mean()[0] == pytest.approx(38, abs=0.05)
    assert "affines" in call("check", path).err
    quietly("check", path, "--no-data")


def test_the_image_of_integer_volumes_has_their_mean_total(solve):
    paths = files("nifti-int-output")
    solve(*paths)
    right = np.mean([nibabel.load(path).get_fdata().sum() for path in paths])
    assert nibabel.load("out/barycenter.image.nii.gz").get_fdata().sum() == pytest.approx(right)


def test_channels_are_not_slices(solve, job):
    paths = files("tiff-channels")
    assert "has 2 channels" in refusal("init", *paths)
    assert "is blank" in refusal("init", *paths, "--channel", 1)
    right = np.mean([centre(tifffile.imread(path)[:, 0]) for path in paths], axis=0)
    result = solve(*paths, "--channel", 0)
    assert result.barycenter.shape == (6, 24, 24)
    assert result.mean() == pytest.approx(right, abs=0.1)
    older = load_job(job({"shape": [12, 24, 24]}, {"path": str(paths[0])}))
    with pytest.warns(barymesh.BarymeshWarning, match="takes for slices"):
        masses = older.member(0).measure.masses
    pages = tifffile.imread(paths[0]).reshape(12, 24, 24)
    assert_allclose(masses, pages / pages.sum())


@pytest.mark.parametrize(
    ("name", "load", "written"),
    [
        ("tiff-imagej-one-ifd", tifffile.imread, "tif"),
        ("tiff-float64", tifffile.imread, "tif"),
        ("npy-rgb", lambda path: np.load(path) @ [0.299, 0.587, 0.114], "npy"),
        pytest.param(
            "valid-called-damaged",
            lambda path: nibabel.load(path).get_fdata(),
            "mgz",
            marks=pytest.mark.filterwarnings("ignore::ResourceWarning"),
        ),
    ],
)
def test_the_answer_is_that_of_the_arrays_in_the_files(solve, name, load, written):
    right = barymesh.barycenter([load(path) for path in files(name)], gamma=2).barycenter
    result = solve(*files(name))
    assert result.barycenter.shape == right.shape
    assert l1(result.barycenter, right) < 1e-6
    assert Path(f"out/barycenter.image.{written}").exists()


def test_an_array_that_looks_like_colour_may_be_a_volume(solve):
    assert solve(*files("npy-rgb"), "--stack", "volume").barycenter.shape == (32, 32, 3)


def test_tiff_stacks_of_different_voxel_sizes(job):
    paths = files("tiff-z-spacing")
    assert "resampled onto 6 × 48 × 48" in quietly("init", *paths)
    drafted = load_job(Path("job.yaml"))
    for k, size in enumerate((2e-4, 4e-4)):
        right = (centre(tifffile.imread(paths[k])) + 0.5) * [2e-3, size, size]
        assert_allclose(drafted.member(k).measure.masses.ravel() @ drafted.support.points, right)
    older = job(
        {"shape": [6, 24, 24], "spacing": [2, 0.2, 0.2]}, *({"path": str(p)} for p in paths)
    )
    [warning] = [line for line in call("check", older).err.splitlines() if "voxels" in line]
    assert "b.tif has voxels of [0.002, 0.0004, 0.0004] mm" in warning


@pytest.mark.parametrize(
    ("name", "share", "within"), [("camera-offset", 79, 3e-4), ("noisy-background", 49, 0.02)]
)
def test_a_background_is_warned_of_and_removed(solve, name, share, within):
    warning = call("init", *files(name)).err
    assert f"background holds {share}% of the mass" in warning
    assert "`background: auto`" in warning
    assert error(solve(*files(name), "--background", "auto"), name) < within
    assert error(solve(*files(name), "--threshold", 200), name) < 0.02


def test_ringing_is_clipped_with_a_warning(solve):
    result = solve(*files("ringing"), warning="negative values")
    clipped = [np.maximum(nibabel.load(path).get_fdata(), 0) for path in files("ringing")]
    grid = barymesh.Grid.image((20, 20, 12), (4, 4, 4))
    assert l1(result.barycenter, barymesh.barycenter(clipped, grid, gamma=32).barycenter) < 1e-6


@pytest.mark.parametrize(
    ("path", "count"),
    [(["s0.png", "s1.png"], 2), ("s*.png", 3), ("a.tif", 3), (".", 9), (["s0.png", "*.png"], 3)],
)
def test_one_site_holds_several_images(job, path, count):
    folder = CASES / "cohort-one-site"
    path = str(folder / path) if isinstance(path, str) else [str(folder / p) for p in path]
    member = load_job(job({"shape": [32, 32]}, {"path": path})).member(0)
    assert member.measure.images.shape == (count, 32, 32)
    assert member.weight == count


@pytest.mark.parametrize(
    ("name", "start", "called"),
    [
        ("a.dcm", bytes(128) + b"DICM", "DICOM.*dcm2niix"),
        ("IM0001", bytes(128) + b"DICM", "DICOM.*dcm2niix"),
        ("a.nrrd", b"NRRD0004\n", "NRRD.*NIfTI"),
        ("a.czi", b"ZISRAWFILE", "Zeiss CZI.*bfconvert"),
        ("a.HEIC", b"\0\0\0\x18ftypheic", "HEIF.*PNG"),
    ],
)
def test_a_format_that_is_not_read_is_called_by_its_name(job, name, start, called):
    Path("scans").mkdir()
    Path("scans", name).write_bytes(start + bytes(200))
    for given in (f"scans/{name}", "scans"):
        assert f"{name} is in {called.split('.*')[0]}" in refusal("init", given, "--force")
        with pytest.raises(barymesh.InputError, match=called):
            barymesh.simulate(job({"shape": [2, 2]}, {"path": given}))
