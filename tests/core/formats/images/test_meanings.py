"""Files whose values are not plain intensities, and answers that leave their masks."""

import gzip
from pathlib import Path

import nibabel
import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import barymesh
from barymesh.formats.images import labels, reading
from barymesh.job.load import load_job
from tests.commandline import call, quietly, refusal
from tests.known import ROOT, case


def bell(*centre, size=16):
    offsets = np.indices([size] * len(centre)).T - centre
    values = np.exp(-(offsets**2).sum(axis=-1).T / 3)
    return np.where(values > 0.01, values, 0)


def nifti(name, values):
    nibabel.Nifti1Image(values, np.diag([2, 2, 2, 1])).to_filename(name)
    return name


def test_the_two_signs_add_up_to_the_signed_average(solve):
    for name, at in (("a.nii", 6), ("b.nii", 10)):
        nifti(name, 3 * bell(at, 4, 8) - 2 * bell(at, 11, 8))
    assert "`sign: negative`" in call("init", "a.nii", "b.nii").err
    parts = []
    for sign, height, at in (("positive", 3, 4), ("negative", -2, 11)):
        result = solve("a.nii", "b.nii", "--sign", sign, "--threshold", 0.01)
        assert result.mean() == pytest.approx([16, 2 * at, 16], abs=0.02)
        parts.append(nibabel.load("out/barycenter.image.nii", mmap=False).get_fdata())
        assert parts[-1].sum() == pytest.approx(height * bell(8, at, 8).sum(), rel=0.01)
    both = sum(parts)
    assert (both[8, 4, 8], both[8, 11, 8]) == (both.max(), both.min())
    assert "negative values alone" in quietly("summary", "out")


def test_sites_that_take_different_signs_are_not_one_job(job):
    both = ({"shape": [4, 4], "sign": sign} for sign in ("positive", "negative"))
    positive, negative = (load_job(job(support, {"path": "a.npy"})).fingerprint for support in both)
    assert positive != negative


def test_a_label_map_counts_each_labelled_voxel_alike(job):
    for name, at in (("a.nii", 4), ("b.nii", 8)):
        values = np.zeros((16, 16, 16), "u1")
        values[2:6, at : at + 4, 6:10] = 1
        values[10:14, at : at + 4, 6:10] = 4
        nifti(name, values)
    assert "looks like a label map" in call("init", "a.nii", "b.nii").err
    assert barymesh.simulate("job.yaml").mean() == pytest.approx([15, 15, 15], abs=0.02)
    for chosen, right in (("4", 23), ("none", 19.8)):
        quietly("init", "a.nii", "b.nii", "--labels", chosen, "--force")
        assert barymesh.simulate("job.yaml").mean()[0] == pytest.approx(right, abs=0.05)
    assert "Its values are 0, 1, 4" in refusal("init", "a.nii", "--labels", 2, "--force")
    by_hand = job({"shape": [16] * 3, "spacing": [2] * 3}, {"path": "a.nii"})
    assert "`labels: all`" in call("check", by_hand).err


def test_what_passes_for_a_label_map():
    def likeness(values, white=None):
        return labels.likeness(reading.Image("a", values * 1.0, white, is_integer=True))

    rng = np.random.default_rng(0)
    seeds = rng.uniform(0, 60, (40, 3))
    parcels = ((np.indices([60] * 3).T[..., None, :] - seeds) ** 2).sum(axis=-1).argmin(axis=-1)
    assert likeness(parcels) == likeness(parcels[30] + 1, 255) == "yes"
    assert likeness(np.digitize(bell(8, 8, size=17).repeat(6, 0).repeat(6, 1), [0.1, 0.5])) != "no"
    smooth = np.exp(-((np.indices((200, 200)) - 100) ** 2).sum(axis=0) / 3000)
    for values in (np.rint(20 * smooth), rng.poisson(0.3, (64, 64)), parcels > 20, parcels / 7):
        assert likeness(values) == "no"
    for path in [*case("digits-50").glob("*.png"), *case("mri-4").glob("*.png")]:
        assert labels.likeness(reading.read_images(path)[0]) == "no"
    digit = reading.read_images(ROOT / "examples/digits/agent-0.png")[0].values
    assert likeness(digit.repeat(4, 0).repeat(4, 1), 255) == "no"


@pytest.mark.parametrize("suffix", ["png", "gif", "tif"])
def test_a_palette_index_may_be_the_value(suffix):
    colours = [255, 255, 255, *(c for k in range(20) for c in (190 - 8 * k, 215, 255)), 0, 0, 0]
    files = [f"a.{suffix}", f"b.{suffix}"]
    for name, at in zip(files, (6, 10), strict=True):
        indices = np.pad(np.rint(20 * bell(at, 7)), 1, constant_values=21).astype("u1")
        picture = Image.fromarray(indices).convert("P")
        picture.putpalette(colours)
        picture.save(name, optimize=False)
    said = call("init", *files).err
    assert "--palette index" in said
    assert "--missing 21" in said
    assert "--missing 21" in call("init", *files, "--palette", "index", "--force").err
    quietly("init", *files, "--palette", "index", "--missing", 21, "--force")
    assert barymesh.simulate("job.yaml").mean() == pytest.approx([9, 8], abs=0.01)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
def test_a_surface_overlay_needs_its_vertices(job):
    angles = np.linspace(0, 2 * np.pi, 642, endpoint=False)
    vertices = np.random.default_rng(0).permutation(np.c_[np.cos(angles), np.sin(angles)])
    np.savetxt("vertices.csv", vertices, delimiter=",", header="x,y", comments="")
    up, down = (np.exp(-50 * ((vertices - [0.8, y]) ** 2).sum(axis=1)) for y in (0.6, -0.6))
    nibabel.MGHImage(up.reshape(-1, 1, 1).astype("f4"), np.eye(4)).to_filename("a.mgh")
    nifti("b.nii", down.reshape((107, 1, 6), order="F"))
    for name in ("a.mgh", "b.nii"):
        assert "surface overlay" in refusal("init", name)
    assert "surface overlay" in refusal("check", job({"shape": [642, 1, 1]}, {"path": "a.mgh"}))
    support = {"kind": "points", "path": "vertices.csv"}
    result = barymesh.simulate(job(support, {"path": "a.mgh"}, {"path": "b.nii"}, gamma=0.002))
    assert_allclose(result.mean(), [1, 0], atol=0.03)


@pytest.mark.parametrize(
    ("name", "said"), [("a.func.gii.gz", "is in GIFTI"), ("a.tif.gz", "Unpack it, and give a.tif")]
)
def test_a_gzipped_file_is_named_by_what_it_holds(name, said):
    Path(name).write_bytes(gzip.compress(b'<?xml version="1.0"?>\n<GIFTI Version="1.0">'))
    assert said in refusal("init", name)


@pytest.mark.slow
def test_real_agents_give_the_share_outside_their_mask():
    sea = np.ones((16, 16), bool)
    sea[:, 6:10] = False
    Image.fromarray(sea).save("sea.png")
    for name, at in (("a.npy", 2), ("b.npy", 13)):
        np.save(name, bell(8, at))
    quietly("init", "a.npy", "b.npy", "--kind", "image", "--mask", "sea.png")
    ran = call("run", "job.yaml", "--out", "out")
    share = barymesh.load_result("out").barycenter[~sea].sum()
    assert share > 0.7
    sentence = f"{share:.1%} of the barycenter's mass lies outside the mask sea.png"
    assert ran.err.count(sentence) == 1
    Path("job.yaml").unlink()
    assert sentence in call("summary", "out").err
