"""The scripts in examples/, and the Python code in the manual."""

import re
import runpy
import sys

import matplotlib
import numpy as np
import pytest
from PIL import Image

from tests.known import ROOT, expected, l1


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    def run(name, picture):
        matplotlib.use("agg")
        monkeypatch.setattr(sys, "argv", [name, str(tmp_path)])
        names = runpy.run_path(str(ROOT / "examples" / name))
        with Image.open(tmp_path / picture) as drawn:
            assert np.asarray(drawn.convert("L")).min() < 50
        assert capsys.readouterr().out
        return names

    return run


def test_merged_posteriors_match_the_full_one(example):
    names = example("merge_posteriors.py", "posteriors.png")
    ends = (names["merged"].interval(0.95) - names["mean"]) / names["std"]
    assert np.abs(ends - [[-1.96], [1.96]]).max() < 0.2
    assert names["merged_std"] == pytest.approx(names["std"], rel=0.02)
    assert np.abs(names["ours"] - names["theirs"]).max() < 0.02


def test_aligned_farms_take_the_mean_of_their_sorted_yields(example):
    names = example("align_sites.py", "alignment.png")
    exact = np.mean([np.sort(values) for values in names["yields"].values()], axis=0)
    for farm, aligned in names["aligned"].items():
        assert np.abs(aligned[np.argsort(names["yields"][farm])] - exact).mean() < 0.05


def test_the_atlas(example):
    names = example("image_atlas.py", "atlas.png")
    assert l1(names["blurred"].barycenter, expected("digits-10")) < 2e-4


@pytest.mark.parametrize("page", ["index.md", "python.md", "from-pot.md"])
def test_the_code_in_the_manual_runs(page):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert blocks
    exec("".join(blocks), {})
