"""The commands of docs/guides/atlas.md, as printed."""

import re

import numpy as np
import pytest
import yaml
from PIL import Image

from tests.known import ROOT
from tests.test_tutorial import blocks, shell

PAGE = "docs/guides/atlas.md"


def pixels(path):
    with Image.open(path) as picture:
        return np.asarray(picture, dtype=float)


def area(image):
    """The number of pixels that the ink would cover, if it were even."""
    return image.sum() ** 2 / np.square(image).sum()


@pytest.mark.slow
def test_the_atlas_guide(tmp_path):
    said = shell("".join(blocks(PAGE, "sh")), tmp_path)
    assert "Converged" in said
    assert "warning" not in said
    home = tmp_path / "out/atlas"
    [shown] = blocks(PAGE, "yaml")
    job = yaml.safe_load((home / "job.yaml").read_text())
    assert job == yaml.safe_load(shown) | {"debias": "smooth"}

    digits = [pixels(path) for path in (ROOT / "examples/digits").glob("*.png")]
    mixture = np.mean([digit / digit.sum() for digit in digits], axis=0)
    centre = np.tensordot(np.indices(mixture.shape), mixture)
    ink = np.mean([digit.sum() for digit in digits])
    mean = [float(value) for value in re.search(r"^mean +(\S+) +(\S+)", said, re.M).groups()]
    assert mean == pytest.approx(centre, abs=0.02)
    assert float(re.search(r"total mass is ([\d.]+),", said)[1]) == pytest.approx(ink)
    text = (ROOT / PAGE).read_text()
    assert f"row {mean[0]:.2f} and column {mean[1]:.2f}" in text
    assert f"total mass is {ink:,.0f}," in text

    atlas = pixels(home / "result/barycenter.image.png")
    assert atlas.sum() == pytest.approx(ink, rel=0.02)
    stated = re.search(r"covers (\d+) pixels and the mean's covers\s(\d+),.* covers (\d+)\.", text)
    areas = [area(atlas), area(mixture), np.mean([area(digit) for digit in digits])]
    assert areas == pytest.approx([int(each) for each in stated.groups()], abs=1)
    for name in ("atlas.png", "result/barycenter.png"):
        assert pixels(home / name).std() > 0
