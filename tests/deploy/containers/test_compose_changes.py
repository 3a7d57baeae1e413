"""Projects that stay up. Starting one is slow, so each test takes one through many changes."""

import re
import subprocess

import pytest

from barymesh import load_result
from tests.deploy.containers.project import PROMETHEUS, project
from tests.deploy.containers.tools import (
    agents_where,
    docker,
    environment,
    eventually,
    panel_data,
    query,
)
from tests.deploy.jobs import table_site, write_job

pytestmark = pytest.mark.containers


def test_one_up_follows_each_change_and_keeps_keys_and_history(image, tmp_path):
    out = tmp_path / "My.Job"
    sites = {"a": table_site(tmp_path, "a", 10), "hub": {"name": "hub"}}
    sites["b"] = table_site(tmp_path, "b", 14)
    sites["c"] = table_site(tmp_path, "c", 21, inbound=False)

    def render(**keys):
        job = write_job(tmp_path, list(sites.values()), graph={"kind": "complete"}, **keys)
        command = ["barymesh", "deploy", "compose", job, "--out", out]
        return subprocess.run(
            command, env=environment(), capture_output=True, text=True, check=True
        )

    def mean_after_up():
        compose("up", "--detach")
        return pytest.approx(compose.result().mean()[0], abs=1e-4)

    def error_after_up():
        compose("up", "--detach")
        assert compose.ending() == 2
        return compose("logs", "--tail", "1", "results")

    def certificate():
        return compose("exec", "-T", "agent-a", "cat", "/etc/barymesh/tls.crt")

    render()
    with project(out) as compose:
        assert mean_after_up() == 15
        assert (out / "results/barycenter.png").exists()
        assert "matplotlib" not in compose("logs", "results").lower()
        first_key = certificate()
        [[when, _]] = [s["value"] for s in query(PROMETHEUS, 'timestamp(up{agent="a"})')]

        table_site(tmp_path, "b", 20)
        assert mean_after_up() == 17

        sites["d"] = table_site(tmp_path, "d", 29)
        render()
        assert mean_after_up() == 20
        eventually(lambda: agents_where(PROMETHEUS, "barymesh_sites_present == 4") == set(sites))

        del sites["b"]
        sites["a"]["weight"] = 3
        removal = render().stderr
        assert mean_after_up() == 16
        up, volumes = re.search(r"docker compose (.*) && docker (.*)", removal).groups()
        compose(*up.split())
        docker(*volumes.split())
        assert "agent-b" not in docker("ps", "--all") + docker("volume", "ls")
        compose.ending()

        (tmp_path / "d.csv").write_text("x\n1\nabc\n3\n")
        assert re.search("d: .*abc", error_after_up())

        table_site(tmp_path, "d", 34)
        render(privacy={"masked": True})
        assert mean_after_up() == 17
        assert compose.result().privacy["masked"]

        table_site(tmp_path, "d", 39)
        assert "run --rm forget" in error_after_up()
        compose("stop")
        compose("run", "--rm", "-T", "forget")
        assert mean_after_up() == 18

        assert certificate() == first_key
        assert eventually(lambda: query(PROMETHEUS, f'up{{agent="a"}} @ {when}'))


def test_the_drifting_example_gives_every_panel_something_to_show(clone, image):
    pace = {"DRIFT_SECONDS": "5", "PRESENT_SECONDS": "25", "ABSENT_SECONDS": "16"}
    with project(clone / "examples/drift", **pace) as compose:
        compose("up", "--detach")
        first = compose.result()
        panels = compose.panels()

        def shown(title):
            series = panel_data(PROMETHEUS, panels[title], step=1)[0]
            return [float(value) for each in series for _, value in each["values"]]

        eventually(
            lambda: re.search("4.*3.*4", "".join(f"{v:.0f}" for v in shown("Sites over time")))
        )
        assert len(set(shown("Epochs"))) > 3
        assert min(shown("Age over time")[-30:]) < 5
        for panel in panels.values():
            eventually(lambda panel=panel: all(panel_data(PROMETHEUS, panel)), 30)
        [[left]] = panel_data(PROMETHEUS, panels["Certificates last"])
        assert float(left["value"][1]) == pytest.approx(365 * 86_400, abs=3600)

        compose("run", "--rm", "-T", "--no-deps", "results")
        later = load_result(compose.folder / "results")
        assert later.epoch > first.epoch
        versions = first.origin.data_versions.items()
        assert any(later.origin.data_versions.get(name, old) != old for name, old in versions)
