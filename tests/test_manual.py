"""The generated reference is current, and the site builds whole and stands alone."""

import json
import re
import shutil
import subprocess
import sys

import pytest

import barymesh
from manual.reference import generated
from tests.known import ROOT


def test_the_reference_is_current():
    pages = generated().items()
    stale = [name for name, text in pages if (ROOT / "docs" / name).read_text("utf-8") != text]
    assert stale == [], "run: make reference"


def test_the_page_on_results_names_every_stored_key(tmp_path):
    sites = [barymesh.Samples([1, 2, 3 + k, 9], covariates={"age": [3, 1, 4, 2]}) for k in range(3)]
    barymesh.barycenter(sites, barymesh.Free(covariates=["age"])).save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    files = [name.replace("agent-0", "NAME") for name in summary["files"]]
    words = [*summary, *summary["agents"]["agent-0"], *summary["support"], *summary["privacy"]]
    page = (ROOT / "docs/results.md").read_text()
    assert [
        word for word in words + files if f"`{word}`" not in page and "agent-" not in word
    ] == []


def build(project, site):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", site]
    return subprocess.run(command, cwd=project, capture_output=True, text=True, timeout=200)


@pytest.mark.slow
def test_the_site_renders_formulas_and_names_no_other_host(tmp_path):
    built = build(ROOT, tmp_path)
    assert built.returncode == 0, built.stderr
    assert 'display="block"' in (tmp_path / "index.html").read_text()
    assert "secure aggregation" in (tmp_path / "search/search_index.json").read_text()
    fetched = re.compile(r'<(?:script|link|img|iframe)\b[^>]*(?:src|href)="(?:\w+:)?//')
    for page in tmp_path.rglob("*.html"):
        text = page.read_text()
        assert not fetched.search(text), page
        assert 'class="arithmatex"' not in text, page


@pytest.mark.slow
def test_a_broken_link_anchor_or_formula_fails_the_build(tmp_path):
    (tmp_path / "docs").mkdir()
    shutil.copytree(ROOT / "manual", tmp_path / "manual")
    settings = (ROOT / "mkdocs.yml").read_text()
    (tmp_path / "mkdocs.yml").write_text(settings[: settings.index("\nnav:")])
    (tmp_path / "NOTES.md").write_text("# Notes\n\n[Home](docs/index.md#home)\n")
    links = "[a](../NOTES.md#notes) [b](../NOTES.md#gone) [c](../lost.py) [d](#nowhere) $\\odd x$"
    (tmp_path / "docs/index.md").write_text(f"# Home\n\n{links}\n")
    built = build(tmp_path, tmp_path / "site")
    warnings = re.findall(r"^WARNING.*", built.stderr, re.M)
    assert built.returncode != 0
    assert len(warnings) == 4
    assert all(name in "".join(warnings) for name in ("#gone", "lost.py", "#nowhere", "odd"))
