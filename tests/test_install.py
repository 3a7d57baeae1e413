"""Installed outside the checkout, with only the declared dependencies, it runs a job."""

import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.known import ROOT, case, expected, l1

pytestmark = pytest.mark.slow


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_from_a_wheel_and_from_a_git_url(tmp_path):
    job = shutil.copytree(case("far-pixels"), tmp_path / "job") / "job.yaml"
    call(sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, ROOT)
    call(sys.executable, "-m", "venv", "--without-pip", tmp_path / "venv")
    pip = [sys.executable, "-m", "pip", "--python", tmp_path / "venv/bin/python"]
    for k, source in enumerate([*tmp_path.glob("*.whl"), f"git+{ROOT.as_uri()}"]):
        call(*pip, "install", "--no-compile", "-c", ROOT / "constraints.txt", source)
        call(tmp_path / "venv/bin/barymesh", "run", job, "--out", f"out{k}", cwd=tmp_path)
        assert l1(np.load(tmp_path / f"out{k}/barycenter.npy"), expected("far-pixels")) < 1e-3
        call(*pip, "uninstall", "--yes", "barymesh")
    assert k == 1
