"""The first page of the manual and three of its guides, as printed."""

import re
import shutil
import socket

import numpy as np
import pandas as pd
import pytest
import yaml
from PIL import Image

from barymesh import load_result
from tests.known import ROOT
from tests.test_tutorial import blocks, shell

pytestmark = pytest.mark.slow


def followed(page, folder, picture):
    """What the page's commands print, and its text on one line."""
    said = shell("".join(blocks(page, "sh")), folder)
    with Image.open(folder / picture) as drawn:
        assert np.asarray(drawn.convert("L")).std() > 10
    return said, " ".join((ROOT / page).read_text().split())


def test_a_first_result(tmp_path):
    said, text = followed("docs/index.md", tmp_path, "out/barley/barycenter.png")
    farms = [pd.read_csv(path)["yield"] for path in (ROOT / "examples/barley").glob("*.csv")]
    exact = np.mean([np.sort(farm) for farm in farms], axis=0)
    assert f"mean of {exact.mean():.2f} bushels" in text
    assert f"deviation of {exact.std():.2f}." in text
    assert float(re.search(r"^mean +(\S+)", said, re.M)[1]) == pytest.approx(exact.mean())
    assert re.search(r"^agent +cost\nwaseca ", said, re.M)
    moved = pd.read_csv(tmp_path / "out/waseca.csv").sort_values("yield")["yield_moved"]
    assert np.abs(moved - exact).mean() < 0.05


def test_merging_posteriors(tmp_path):
    page, home = "docs/guides/posteriors.md", tmp_path / "out/posteriors"
    said, text = followed(page, tmp_path, home / "result/barycenter.png")
    assert "Converged" in said
    assert "warning" not in said
    [shown] = blocks(page, "yaml")
    assert yaml.safe_load((home / "job.yaml").read_text()) == yaml.safe_load(shown)

    result, full = load_result(home / "result"), pd.read_csv(home / "full.csv")
    assert result.fit.misfit < 1.5
    pooled = pd.concat(map(pd.read_csv, home.glob("site-*.csv")))
    for name, draws in {"merged": result.points, "full": full, "pooled": pooled}.items():
        moments = zip(np.mean(draws, axis=0), np.std(draws, axis=0), (2, 4, 3), strict=True)
        cells = " | ".join(f"{mean:.{n}f} ± {std:.{n}f}" for mean, std, n in moments)
        assert f"{name} | {cells} |" in text
    merged = pd.read_csv(home / "merged.csv")
    assert ((merged.mean() - full.mean()).abs() < 0.25 * full.std()).all()
    assert np.allclose(merged.std(), full.std(), rtol=0.06)
    assert np.allclose(merged.corr(), full.corr(), atol=0.06)


def test_combining_forecasts(tmp_path):
    page, home = "docs/guides/forecasts.md", tmp_path / "out/forecasts"
    said, text = followed(page, tmp_path, home / "result/barycenter.png")
    assert "warning" not in said
    assert blocks(page, "text")[0] in said
    assert re.search(r"^agent +cost\nmodel-a ", said, re.M)

    models = pd.concat(map(pd.read_csv, home.glob("model-*.csv")))
    index = ["location", "horizon", "output_type_id"]
    exact = models.groupby(index)["value"].mean()
    ensemble = pd.read_csv(home / "result/barycenter.csv")
    assert list(ensemble.columns) == list(models.columns)
    pd.testing.assert_series_equal(ensemble.set_index(index)["value"], exact)
    low, median, high = exact["coast", 3][[0.05, 0.5, 0.95]]
    assert f"median is {median} admissions, and its 90% interval runs from {low} to {high}." in text


@pytest.mark.skipif(not shutil.which("prometheus"), reason="needs Prometheus")
def test_deploying_and_monitoring(tmp_path):
    for port in range(7490, 7496):
        # Fail here if a port is taken, so that nothing is asked of another program.
        socket.create_server(("127.0.0.1", port)).close()
    page = "docs/guides/deploy-and-monitor.md"
    said, text = followed(page, tmp_path, "out/monitor/timeline.png")

    tables = sorted((ROOT / "examples/drift").glob("*.csv"))
    before = np.array([np.loadtxt(path, skiprows=1).mean() for path in tables])
    after = before + [4 * (path.stem == "north") for path in tables]
    exact = [before.mean(), after.mean(), after[:3].mean(), after.mean()]
    printed = [float(mean) for mean in re.findall(r"^mean +(\S+)", said, re.M)]
    assert printed == pytest.approx(exact, abs=0.02)
    assert re.findall(r"mean is ([\d.]+) degrees", text) == [f"{mean:.1f}" for mean in exact]
    assert re.search(r"^sites in the answer:.* 4 3 4$", said, re.M)
    assert re.search(r"^agents that are up:.* 4 3 4$", said, re.M)
