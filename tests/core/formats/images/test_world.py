"""Summaries and slices of a volume are the same however it is stored."""

import json
from pathlib import Path

import nibabel
import numpy as np
import pytest
from nibabel.orientations import apply_orientation, inv_ornt_aff
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from scipy.stats import norm

import barymesh
from barymesh.job.load import load_job, load_site
from tests.commandline import call, quietly

SHAPE = (18, 20, 22)
CENTRE = np.array([8.0, -4, 6])
SPREAD = np.array([3.0, 4, 5])
RAS = nibabel.affines.from_matvec(3 * np.eye(3), [-25, -28, -30])


def save(name, affine=RAS, turn=((0, 1), (1, 1), (2, 1))):
    places = nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(SHAPE), 0, -1))
    values = 7 * np.exp(-(((places - CENTRE) / SPREAD) ** 2).sum(axis=-1) / 2)
    stored = apply_orientation(values, np.array(turn))
    nibabel.Nifti1Image(stored, affine @ inv_ornt_aff(np.array(turn), SHAPE)).to_filename(name)
    return values


def tilted():
    turn = Rotation.from_euler("xz", [15, 25], degrees=True).as_matrix()
    return nibabel.affines.from_matvec(turn) @ RAS


@pytest.mark.parametrize(
    "stored",
    [
        {"turn": [(0, -1), (1, 1), (2, 1)]},
        {"turn": [(2, -1), (0, -1), (1, 1)]},
        {"affine": tilted(), "turn": [(0, -1), (1, 1), (2, 1)]},
    ],
    ids=["mirrored", "sagittal", "oblique"],
)
def test_figures_are_in_world_millimetres_and_slices_upright(solve, stored):
    values = save("a.nii", **stored)
    result = solve("a.nii")
    Path("job.yaml").unlink()
    spread = np.sqrt(SPREAD**2 + result.gamma / 2)
    summary = json.loads(quietly("summary", "out", "--json"))
    assert summary["coordinates"] == ["x", "y", "z"]
    assert_allclose(summary["mean"], CENTRE, atol=0.05)
    assert_allclose(summary["covariance"], np.diag(spread**2), atol=0.4)
    assert_allclose(summary["quantiles"]["0.25"], norm.ppf(0.25, CENTRE, spread), atol=0.15)
    assert summary["total"] == pytest.approx(values.sum())
    written = nibabel.load("out/barycenter.image.nii")
    voxel = summary["indices"]["mean"]
    assert_allclose(nibabel.affines.apply_affine(written.affine, voxel), CENTRE, atol=0.05)
    assert written.get_fdata().sum() == pytest.approx(values.sum())
    table = np.loadtxt("out/barycenter.csv", delimiter=",", skiprows=1)
    assert_allclose(table[:, 3] @ table[:, :3], CENTRE, atol=0.05)
    assert_allclose(result.sample(4000, seed=0).mean(axis=0), CENTRE, atol=0.4)
    assert_allclose(barymesh.transport(result, "a", CENTRE[None]), [CENTRE], atol=0.3)

    figure = result.plot()
    letters = [text for text in figure.texts if len(text.get_text()) == 1]
    assert "".join(text.get_text() for text in letters) == "LRPALRISPAIS"
    assert letters[0].get_position()[0] < letters[1].get_position()[0]
    assert letters[2].get_position()[1] < letters[3].get_position()[1]
    for axes, (across, up) in zip(figure.axes, [(0, 1), (0, 2), (1, 2)], strict=False):
        [shown] = axes.images
        left, right, bottom, top = shown.get_extent()
        assert (left < right, bottom < top, shown.origin) == (True, True, "lower")
        plane = shown.get_array()
        row, column = np.add(np.unravel_index(plane.argmax(), plane.shape), 0.5) / plane.shape
        peak = (left + column * (right - left), bottom + row * (top - bottom))
        assert_allclose(peak, CENTRE[[across, up]], atol=2.2)


def test_a_site_file_knows_the_world_and_a_result_alone_is_written_as_nifti():
    save("a.nii", turn=[(0, -1), (1, 1), (2, 1)])
    quietly("init", "a.nii")
    job = load_job(Path("job.yaml"))
    Path("site.yaml").write_text(job.site_text(0))
    assert load_site(Path("site.yaml")).support.to_stored() == job.support.to_stored()
    barymesh.simulate("job.yaml").save("first")
    barymesh.load_result("first").save("second")
    first, second = map(
        nibabel.load, ["first/barycenter.image.nii", "second/barycenter.image.nii.gz"]
    )
    assert_allclose(second.affine, first.affine)
    assert_allclose(second.get_fdata(), first.get_fdata(), atol=1e-6)


def test_a_stored_result_keeps_its_world():
    """The specimen is of one voxel of 7 at (1, 2, 1), on a grid whose x falls. Never remake it."""
    summary = json.loads(quietly("summary", Path(__file__).with_name("mirrored-result"), "--json"))
    assert summary["coordinates"] == ["x", "y", "z"]
    assert summary["mean"] == pytest.approx([8, -2, 2])
    assert summary["total"] == pytest.approx(7)


def test_a_volume_without_an_orientation_is_warned_of():
    nibabel.Nifti1Image(save("a.nii"), None).to_filename("a.nii")
    assert "left and right are a guess" in call("init", "a.nii").err
