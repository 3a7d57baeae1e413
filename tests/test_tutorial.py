"""The commands of the tutorial, of the page on site folders and of the README, as printed."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from barymesh import load_result
from tests import namespaces
from tests.known import ROOT

pytestmark = pytest.mark.slow

FARMS = ("duluth", "morris", "waseca")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.DOTALL | re.M)


def shell(script, folder, seconds=280):
    """Run it beside a clone's examples, with whichever barymesh is under test."""
    (folder / "examples").symlink_to(ROOT / "examples")
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    with (folder / "said").open("w") as said:
        options = {"cwd": folder, "env": env, "stdout": said, "stderr": said}
        with subprocess.Popen(
            ["bash", "-ec", script], start_new_session=True, **options
        ) as process:
            try:
                code = process.wait(seconds)
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
    assert code == 0, (folder / "said").read_text()
    return (folder / "said").read_text()


def mean_yield(path):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None)["yield"].mean()


FIREWALL = """
table inet site {
    chain input {
        type filter hook input priority 0; policy accept;
        iifname != "lo" tcp flags & (syn | ack) == syn counter drop
    }
}
"""
# Each command runs on the host of the party whose folder it names first.
ON_EACH_HOST = """#!/bin/bash
host=ana
for word; do
    case ${{word%%/*}} in
        organiser) host=hub; break ;;
        {parties}) host=${{word%%/*}}; break ;;
    esac
done
exec ip netns exec {prefix}$host {program} "$@"
"""


def dropped_calls(host):
    return int(re.search(r"packets (\d+)", namespaces.shell(host, "nft list ruleset"))[1])


@pytest.mark.timeout(600)
def test_the_tutorial_behind_firewalls(tmp_path):
    if not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("THE TUTORIAL IS NOT TESTED: install Debian's iproute2 and nftables")
    parties = [*FARMS, "crookston", "ana"]
    (tmp_path / "rules").write_text(FIREWALL)
    (tmp_path / "bin").mkdir()
    for name, program in {"barymesh": "-m barymesh_cli", "python": ""}.items():
        script = ON_EACH_HOST.format(
            parties="|".join(parties),
            prefix=namespaces.namespace(""),
            program=f"{shlex.quote(sys.executable)} {program}",
        )
        (tmp_path / "bin" / name).write_text(script)
        (tmp_path / "bin" / name).chmod(0o755)
    with namespaces.bridged_hosts(parties) as hosts:
        for party in parties:
            namespaces.shell(party, f"nft -f {tmp_path / 'rules'}")
        setting = f"export HUB={hosts['hub']}:443 PATH={tmp_path / 'bin'}:$PATH\n"
        said = shell(setting + "".join(blocks("docs/tutorial.md", "sh")), tmp_path, 580)
        assert [dropped_calls(party) for party in parties] == [0] * len(parties)
        call = ["timeout", "1", "bash", "-c", f"exec 3<>/dev/tcp/{hosts['morris']}/7400"]
        assert subprocess.run([*namespaces.inside("hub"), *call]).returncode == 124
        assert dropped_calls("morris")

    def mean_of(farms, year=None):
        tables = (pd.read_csv(ROOT / f"examples/barley/{farm}.csv") for farm in farms)
        return np.mean([(t[t["year"] == year] if year else t)["yield"].mean() for t in tables])

    four = [*FARMS, "crookston"]
    right = [mean_of(FARMS), mean_of(FARMS, 1932), mean_of(four), mean_of(set(four) - {"waseca"})]
    printed = [float(mean) for mean in re.findall(r"^mean +(\S+)", said, re.M)]
    assert printed == pytest.approx(right, abs=1e-4)
    page = (ROOT / "docs/tutorial.md").read_text()
    assert re.findall(r"The mean is (\d+\.\d+)", page) == [f"{mean:.2f}" for mean in right]
    home = tmp_path / "tutorial"
    assert "from crookston duluth morris" in said
    assert "waseca has been revoked" in (home / "waseca.log").read_text()
    assert pd.read_csv(home / "morris/aligned.csv")["yield_moved"].mean() == pytest.approx(
        right[0], abs=1e-3
    )
    held = b"".join(path.read_bytes() for path in (home / "organiser").rglob("*") if path.is_file())
    for farm in four:
        assert (home / farm / "keys/tls.key").read_bytes() not in held


def test_site_folders(tmp_path):
    said = shell("".join(blocks("docs/site-folders.md", "sh")), tmp_path)
    home = tmp_path / "tutorial"
    before = np.mean([mean_yield(ROOT / f"examples/barley/{farm}.csv") for farm in FARMS])
    after = np.mean([mean_yield(home / farm / "agent/data/yields.csv") for farm in FARMS])
    printed = [float(mean) for mean in re.findall(r"^mean +(\S+)", said, re.M)]
    assert printed == pytest.approx([before, after], abs=1e-4)
    page = (ROOT / "docs/site-folders.md").read_text()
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
