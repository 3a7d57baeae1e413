"""The worked example of docs/harmonise.md, as printed; and the comparison with neuroCombat."""

import runpy
import sys

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from benchmarks import harmonising
from tests.known import ROOT
from tests.test_tutorial import blocks, shell

PAGE = "docs/harmonise.md"


@pytest.mark.slow
def test_the_commands_end_in_the_printed_lines_and_a_picture(tmp_path, monkeypatch):
    said = shell(blocks(PAGE, "sh")[0], tmp_path)
    assert said.endswith(blocks(PAGE, "text")[0])
    assert "warning" not in said
    with Image.open(tmp_path / "harmonised.png") as drawn:
        assert np.asarray(drawn.convert("L")).min() < 50
    monkeypatch.chdir(ROOT)
    names = {}
    exec(blocks(PAGE, "python")[0], names)
    by_command = pd.read_csv(tmp_path / "late-moved.csv").frontal_moved
    np.testing.assert_allclose(names["late"].frontal, by_command, rtol=1e-9)


def test_the_tables_are_those_that_their_script_writes(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["make.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples/study/make.py"), run_name="__main__")
    for name in ("study.csv", "late.csv"):
        assert (tmp_path / name).read_text() == (ROOT / "examples/study" / name).read_text()


@pytest.mark.parametrize(("bend", "most"), [("no", 1.6), ("strong", 0.5)])
def test_the_error_beside_neurocombats(bend, most):
    pytest.importorskip("neuroCombat")
    table, truth = harmonising.study(600, bend=bend)
    ours = harmonising.error(harmonising.by_barymesh(table), truth)
    assert ours < most * harmonising.error(harmonising.by_combat(table), truth)
