from pathlib import Path

import nibabel
import numpy as np
import pytest
from nibabel.orientations import apply_orientation, inv_ornt_aff
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from barymesh import BarymeshWarning, InputError
from barymesh.formats.images.placing import Lattice, covering, resample
from barymesh.job.load import load_job, load_site
from tests.commandline import quietly
from tests.known import l1

CENTRE = np.array([3.0, -2, 1])


def lattice(shape, spacing, degrees=(0, 0, 0), shift=0):
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix() * spacing
    affine[:3, 3] = shift - affine[:3, :3] @ (np.array(shape) - 1) / 2
    return Lattice(shape, affine)


def places(grid):
    return nibabel.affines.apply_affine(grid.affine, np.moveaxis(np.indices(grid.shape), 0, -1))


def bell(grid):
    masses = np.exp(-((places(grid) - CENTRE) ** 2).sum(axis=-1) / (2 * 4.0**2))
    return masses / masses.sum()


def save(name, values, grid):
    nibabel.Nifti1Image(values, grid.affine).to_filename(name)
    return name


def keys(grid):
    return {"shape": list(grid.shape), "affine": grid.affine.tolist()}


@pytest.mark.parametrize("seed", range(8))
def test_reorienting_copies_every_voxel_exactly(seed):
    rng = np.random.default_rng(seed)
    grid = lattice((4, 5, 6), (1.2, 0.7, 3.1), shift=90.3)
    masses = rng.random(grid.shape)
    turn = np.column_stack([rng.permutation(3), rng.choice([-1, 1], 3)])
    stored = apply_orientation(masses, turn)
    affine = (grid.affine @ inv_ornt_aff(turn, grid.shape)).astype(np.float32)
    other = Lattice(stored.shape, affine.astype(float))
    assert_array_equal(resample(stored, other, grid), masses)
    assert covering([other, grid]).matches(grid)


@pytest.mark.parametrize(
    "source",
    [
        lattice((40, 40, 40), (1, 1, 1), shift=0.3),
        lattice((16, 20, 27), (-2.5, 2, 1.5)),
        lattice((20, 20, 20), (2, 2, 2), (10, -25, 40)),
        lattice((20, 20, 14), (2, -2, 3), (0, 0, 45)),
    ],
)
def test_resampling_keeps_the_mass_its_centre_and_its_shape(source):
    target = covering([source, lattice((8, 8, 8), (1.7, 1.7, 1.7))])
    moved = resample(bell(source), source, target)
    assert moved.sum() == pytest.approx(1, abs=1e-9)
    assert_allclose(np.tensordot(moved, places(target), 3), CENTRE, atol=0.02)
    assert l1(moved, bell(target)) < 0.2
    coarse = lattice((30, 30, 30), (3, 3, 3))
    assert l1(resample(bell(source), source, coarse), bell(coarse)) < 0.15


def test_an_even_oblique_volume_stays_even():
    source = lattice((20, 20, 20), (1, 1, 1), (20, 30, 45))
    moved = resample(np.ones(source.shape), source, lattice((8, 8, 8), (1, 1, 1)))
    assert_allclose(moved[1:-1, 1:-1, 1:-1], 1, atol=0.03)


def test_a_grid_over_volumes_far_apart_stays_small():
    near = lattice((10, 10, 10), (1, 1, 1))
    far = lattice((10, 10, 10), (1, 1, 1), shift=500)
    grid = covering([near, far])
    assert np.prod(grid.shape) <= 8000
    assert resample(np.ones(far.shape), far, grid).sum() == pytest.approx(1000)


def test_init_covers_volumes_of_any_size_and_orientation(solve):
    grids = [lattice((12, 12, 9), (3, 3, 4)), lattice((13, 12, 12), (-3, 3, 3), (0, 0, 20))]
    result = solve(*(save(f"{k}.nii", bell(grid), grid) for k, grid in enumerate(grids)))
    assert_allclose(result.mean(), CENTRE, atol=0.05)
    written = nibabel.load("out/barycenter.image.nii")
    where = places(Lattice(written.shape, written.affine))
    values = written.get_fdata()
    assert_allclose(np.tensordot(values / values.sum(), where, 3), CENTRE, atol=0.05)


def test_a_shared_grid_is_kept_as_it_is_also_in_a_site_file():
    grid = lattice((9, 8, 7), (-1.1, 2, 3), (5, 10, 15), shift=CENTRE)
    masses = bell(grid)
    quietly("init", save("a.nii", masses, grid))
    Path("site.yaml").write_text(load_job(Path("job.yaml")).site_text(0))
    site = load_site(Path("site.yaml"))
    assert_allclose(site.member.measure.masses, masses)
    assert_allclose(site.support.point_spacing, [1.1, 2, 3], rtol=1e-6)


def test_planes_in_nifti_are_placed_too(solve):
    plane = np.zeros((9, 7))
    plane[6, 3] = 1
    nibabel.Nifti1Image(plane, np.diag([2, 2, 1, 1])).to_filename("a.nii")
    mirrored = nibabel.affines.from_matvec(np.diag([-2, 2, 1]), [16, 0, 0])
    nibabel.Nifti1Image(plane[::-1], mirrored).to_filename("b.nii")
    assert_allclose(solve("b.nii", "a.nii").mean(), [12, 6], atol=0.05)
    assert_allclose(nibabel.load("out/barycenter.image.nii").affine, np.diag([2, 2, 1, 1]))


def test_mass_outside_the_grid(job):
    grid = lattice((8, 8, 8), (1, 1, 1))
    measure = {"path": save("a.nii", np.ones(grid.shape), grid)}
    with pytest.warns(BarymeshWarning, match="25.00% of the mass of a.nii lies outside"):
        load_job(job(keys(lattice((6, 8, 8), (1, 1, 1))), measure)).member(0)
    with pytest.raises(InputError, match=r"all the mass of a\.nii lies outside"):
        load_job(job(keys(lattice((6, 8, 8), (1, 1, 1), shift=50)), measure)).member(0)


def test_a_mask_is_placed_in_the_world_too(job):
    grid = lattice((8, 8, 8), (1, 1, 1))
    mask = np.zeros((4, 4, 4))
    mask[0] = 7
    measure = {"path": save("a.nii", np.ones(grid.shape), grid)}
    measure["mask"] = save("mask.nii", mask, lattice((4, 4, 4), (-2, 2, 2)))
    masses = load_job(job(keys(grid), measure)).member(0).measure.masses
    assert_allclose(masses.sum(axis=(1, 2)), [0, 0, 0, 0, 0, 0, 0.5, 0.5])


@pytest.mark.parametrize(
    ("support", "message"),
    [
        ({"affine": [[1, 0], [0, 1]]}, "2 rows of 3 numbers"),
        ({"affine": [[1, 0, 0], [0, 1, 0], [0, 1, 1]]}, "2 rows of 3 numbers"),
        ({"affine": [[1, 1, 0], [0, 1, 0]]}, "right angles"),
        ({"affine": [[0, 0, 0], [0, 1, 0]]}, "no length"),
        ({"affine": [[1, 0, 0], [0, 1, 0]], "spacing": [1, 1]}, "Remove one"),
        ({"affine": [[1, 0, 0], [0, 1, 0]]}, "does not say where it lies"),
    ],
)
def test_grids_that_will_not_do(job, support, message):
    np.save("a.npy", np.ones((3, 3)))
    with pytest.raises(InputError, match=message):
        load_job(job({"shape": [4, 4], **support}, {"path": "a.npy"})).member(0)
