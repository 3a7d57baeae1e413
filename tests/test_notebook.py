"""The example notebook, in a real kernel."""

import json
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import barymesh

pytestmark = pytest.mark.slow

EXAMPLES = Path(__file__).parents[1] / "examples"
NOTEBOOK = EXAMPLES / "first_barycenter.ipynb"
# In a process of its own: the client's event loop and sockets would outlive the test.
EXECUTE = """
import sys, nbclient, nbformat
notebook = nbformat.read(sys.argv[1], 4)
nbclient.execute(notebook, timeout=240)
nbformat.write(notebook, "executed.ipynb")
"""


def outputs(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return [output for cell in cells for output in cell.get("outputs", ())]


def test_the_notebook_runs_and_shows_its_pictures(tmp_path, monkeypatch):
    assert outputs(NOTEBOOK) == []
    for name in ("IPYTHONDIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path / name))
    subprocess.run([sys.executable, "-c", EXECUTE, NOTEBOOK], cwd=tmp_path, check=True)
    found = outputs(tmp_path / "executed.ipynb")
    assert not any("Warning" in "".join(output.get("text", ())) for output in found)
    answer, _, moved, _ = (output["data"] for output in found if "data" in output)
    assert all(part in "".join(answer["text/html"]) for part in ("Converged", "<svg", "river"))
    assert moved["image/png"].startswith("iVBOR")
    saved = barymesh.load_result(tmp_path / "out/clinics")
    assert saved.mean()[0] == pytest.approx((1 + 4 + 9) / 3 + 2, abs=0.1)
    assert saved.covariance()[0, 0] == pytest.approx(1, abs=0.15)


def test_the_readmes_picture_shows_what_it_says(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["why", str(tmp_path / "why.png")])
    names = runpy.run_path(str(EXAMPLES / "why_not_the_mean.py"))
    # The sites are one shape, moved and stretched, so the barycenter is that shape in the middle.
    exact = names["bump"]((0.3 + 3.4 + 7.6) / 3, 0.3)
    assert abs(names["result"].barycenter - exact).sum() < 0.02
    assert (tmp_path / "why.png").stat().st_size < 20_000
