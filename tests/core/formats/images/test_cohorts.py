"""Sites with several images, from their files to the barycenter of all images."""

import shutil
from pathlib import Path

import numpy as np
import ot
import pytest
import tifffile
from numpy.testing import assert_allclose
from PIL import Image

import barymesh
from barymesh.job.load import load_job, load_site
from barymesh.model.cohort import Cohort
from tests.commandline import quietly
from tests.known import l1

SHAPE = {"shape": [10, 9]}
COUNTS = {"a": 3, "b": 1, "c": 2}


@pytest.fixture
def images():
    """Folders a, b and c hold these, in order."""
    rng = np.random.default_rng(1)
    drawn = []
    for site, count in COUNTS.items():
        Path(site).mkdir()
        Path(site, "notes.txt").write_text("not an image")
        Path(site, "._hidden.png").write_text("left by macOS")
        for k in range(count):
            image = np.zeros((10, 9), np.uint8)
            row, column = rng.integers(1, 6, 2)
            image[row : row + 3, column : column + 3] = rng.integers(1, 40 * (k + 1), (3, 3))
            Image.fromarray(image).save(f"{site}/{9 + k}.png")
            drawn.append(image / image.sum())
    return drawn


def by_pot(images, weights):
    points = np.indices((10, 9)).reshape(2, -1).T.astype(float)
    columns = np.reshape(images, (len(images), -1)).T
    weights = np.divide(weights, sum(weights))
    options = {"method": "sinkhorn_log", "stopThr": 1e-9}
    return ot.bregman.barycenter(columns, ot.dist(points), 2, weights, **options).reshape(10, 9)


@pytest.mark.parametrize("sites", [("a", "b", "c"), ("a/*.png", "b/9.png", "c/")])
def test_by_default_every_image_counts_equally(solve, images, sites):
    result = solve(*sites)
    assert l1(result.barycenter, by_pot(images, [1] * 6)) < 3e-4
    means = [np.mean(images[:3], axis=0), images[3], np.mean(images[4:], axis=0)]
    assert l1(result.barycenter, by_pot(means, [3, 1, 2])) > 0.1
    assert Path("out/barycenter.image.png").exists()


@pytest.mark.parametrize("keys", [{}, {"privacy": {"masked": True}}])
def test_a_sites_weight_is_shared_by_its_images(job, images, keys):
    path = job(SHAPE, *({"path": site} for site in COUNTS), weights=[1, 0.5], **keys)
    right = by_pot(images, [1 / 3, 1 / 3, 1 / 3, 0.5, 1, 1])
    assert l1(barymesh.simulate(path).barycenter, right) < 3e-4


def test_a_site_file_finds_its_files_where_they_were_put(job, images):
    mask = np.ones((10, 9), np.uint8)
    mask[4] = 0
    Image.fromarray(mask).save("a/mask.png")
    measures = [
        {"path": "a", "mask": "a/mask.png"},
        {"path": "c/*", "mask": ["c/9.png", "c/10.png"]},
    ]
    loaded = load_job(job(SHAPE, *measures, weights=[None, 1]))
    roles = ["measure-0000", "measure-0001", "measure-0002", "measure-mask"]
    assert list(loaded.files(0)) == roles
    Path("site").mkdir()
    for k, (held, weight) in enumerate([(images[:3] * mask, 3), (np.array(images[4:]), 1)]):
        text = loaded.site_text(k, lambda role, path: shutil.copy(path, f"site/{role}.png")[5:])
        Path("site/site.yaml").write_text(text)
        member = load_site(Path("site/site.yaml")).member
        assert_allclose(member.measure.images, held / held.sum(axis=(1, 2), keepdims=True))
        assert member.weight == weight
    shutil.copy("a/9.png", "a/12.png")
    assert loaded.files(0)["measure-0003"].name == "12.png"


def test_a_job_is_cut_into_site_files_without_the_images(job, images):
    loaded = load_job(job(SHAPE, {"path": "elsewhere/*.png"}))
    Path("site.yaml").write_text(loaded.site_text(0, lambda _, path: f"a/{path.name}"))
    assert load_site(Path("site.yaml")).member.weight == 3
    with pytest.raises(barymesh.InputError, match=r"agents\[0\].measure: path: no images"):
        loaded.member(0)


def test_the_pages_of_a_stack_may_be_a_cohort(images):
    tifffile.imwrite("a.tif", np.array(images[:5]))
    np.save("b.npy", images[4:])
    assert "--stack images" in quietly("init", "a.tif")
    quietly("init", "a.tif", "b.npy", "--stack", "images", "--force")
    members = load_job(Path("job.yaml")).problem().members
    assert [member.weight for member in members] == [5, 2]
    assert_allclose(members[0].measure.images, images[:5])


def test_a_cohorts_faults_name_the_file_and_its_warnings_come_once(job, images):
    for k, image in enumerate(images):
        np.save(f"offset-{k}.npy", image + 0.01 * (k + 1))
    with pytest.warns(barymesh.BarymeshWarning, match="offset-5.npy.*5 more") as caught:
        load_job(job(SHAPE, {"path": "offset-?.npy"})).member(0)
    assert len(caught) == 1
    with pytest.raises(barymesh.InputError, match="2 masks for 3 files"):
        load_job(job(SHAPE, {"path": "a", "mask": "c"})).member(0)
    Image.fromarray(np.eye(4, dtype=np.uint8)).save("a/odd.png")
    with pytest.raises(barymesh.InputError, match=r"odd.png: the masses have shape \(4, 4\)"):
        load_job(job(SHAPE, {"path": "a"})).member(0)


def test_a_name_with_brackets_is_not_a_pattern(job, images):
    shutil.copy("a/9.png", "scan[1].png")
    shutil.copy("a/10.png", "scan1.png")
    member = load_job(job(SHAPE, {"path": "scan[1].png"})).member(0)
    assert_allclose(member.measure.masses, images[0])


def test_the_fingerprint_tells_images_from_their_mean(images):
    mixed = np.mean(images[:2], axis=0)
    assert Cohort(images[:2]).fingerprint() != Cohort([mixed, mixed]).fingerprint()
