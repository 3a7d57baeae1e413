"""The tutorial's and the README's commands, as printed."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from barymesh import load_result
from tests.known import ROOT

FARMS = ("duluth", "morris", "waseca")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.M)


def shell(script, folder):
    """Run it beside a clone's examples, with whichever barymesh is under test."""
    (folder / "examples").symlink_to(ROOT / "examples")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    with (folder / "said").open("w") as said:
        options = {"cwd": folder, "env": env, "stdout": said, "stderr": said}
        with subprocess.Popen(
            ["bash", "-ec", script], start_new_session=True, **options
        ) as process:
            try:
                code = process.wait(280)
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
    assert code == 0, (folder / "said").read_text()
    return (folder / "said").read_text()


def mean_yield(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None)["yield"].mean()


def test_the_tutorial(tmp_path):
    said = shell("".join(blocks("docs/tutorial.md", "sh")), tmp_path)
    home = tmp_path / "tutorial"
    before = np.mean([mean_yield(ROOT / f"examples/barley/{farm}.csv") for farm in FARMS])
    after = np.mean([mean_yield(home / farm / "agent/data/yields.csv") for farm in FARMS])
    printed = [float(mean) for mean in re.findall(r"^mean +(\S+)", said, re.M)]
    assert printed == pytest.approx([before, after], abs=1e-4)
    page = (ROOT / "docs/tutorial.md").read_text()
    assert re.findall(r"The mean is (?:now )?([\d.]+)\.", page) == [f"{m:.2f}" for m in printed]
    assert load_result(home / "organiser/mesh/operator/results").masked
    assert "integers (masked" in said
    held = b"".join(path.read_bytes() for path in (home / "organiser").rglob("*") if path.is_file())
    for farm in FARMS:
        assert (home / farm / "agent/tls.key").read_bytes() not in held
        assert (home / farm / "agent/data/yields.csv").read_bytes().splitlines()[1] not in held


def test_the_readme(tmp_path):
    [commands] = [block for block in blocks("README.md", "sh") if "barymesh init" in block]
    said = shell(commands.partition("\n")[2], tmp_path)
    right = np.mean([mean_yield(path) for path in (ROOT / "examples/barley").glob("*.csv")])
    assert float(re.search(r"^mean +(\S+)", said, re.M)[1]) == pytest.approx(right, abs=1e-4)
    assert load_result(tmp_path / "out/barley").masked
    [code] = blocks("README.md", "python")
    shell(f"python - <<'END'\n{code}END", tmp_path / "out")
