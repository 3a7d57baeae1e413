import json
import os
import re
import signal
import time

import pytest

from tests.deploy.awkward import NAMES, awkward_job, simulated
from tests.deploy.containers.project import PROMETHEUS, project
from tests.deploy.containers.tools import (
    IMAGE,
    address_of,
    agents_where,
    docker,
    eventually,
    get,
    inspect,
    panel_data,
    query,
    sh,
)
from tests.known import expected, l1, worst_error

pytestmark = pytest.mark.containers

AGENTS = [f"agent-{k}" for k in range(10)]


class TestAFreshClone:
    @pytest.fixture(scope="class")
    @staticmethod
    def compose(clone):
        with project(clone) as compose:
            compose("up", "--detach")
            compose.result()
            yield compose

    def test_the_answer_lands_on_the_host_and_belongs_to_the_user(self, compose, clone):
        result = compose.result()
        assert list(result.agents) == AGENTS
        assert worst_error(result, expected("digits-10")) < 1e-3
        made = [clone / "results", *(clone / "results").rglob("*")]
        assert {path.stat().st_uid for path in made} == {clone.stat().st_uid} != {0}
        assert not list(clone.rglob("*.key"))
        assert not sh("git", "-c", f"safe.directory={clone}", "status", "--short", cwd=clone)

    def test_an_agent_is_not_root_and_holds_only_its_own_data_and_key(self, compose):
        script = r"id -u; find / \( -path /proc -o -path /sys \) -prune -o \( -name '*.key' -o"
        script += r" -name '*agent-*.png' \) -print 2>/dev/null | sort"
        assert compose("exec", "-T", "agent-3", "sh", "-c", script).split() == [
            "10001",
            "/etc/barymesh/measure-agent-3.png",
            "/etc/barymesh/tls.key",
        ]
        mounts = [m["Source"] for a in AGENTS for m in inspect(compose.container(a))["Mounts"]]
        assert len(set(mounts)) == len(mounts) == 20

    def test_all_stay_up_and_healthy_with_ports_on_loopback_only(self, compose):
        def services():
            return [json.loads(line) for line in compose("ps", "--format", "json").splitlines()]

        healthy = {*AGENTS, "coordinator"}
        eventually(
            lambda: {s["Service"] for s in services() if s["Health"] == "healthy"} == healthy
        )
        published = [p for s in services() for p in s["Publishers"] or () if p["PublishedPort"]]
        assert {(p["URL"], p["PublishedPort"]) for p in published} == {
            ("127.0.0.1", 9090),
            ("127.0.0.1", 3000),
        }
        docker(
            "run", "--rm", "--entrypoint=python", IMAGE, "-m", "barymesh_cli.deploy.probe", code=1
        )

    def test_status_shows_every_agent(self, compose):
        rows = [line.split() for line in compose("run", "--rm", "-T", "status").splitlines()[1:]]
        assert [row[:2] for row in rows] == [[name, "converged"] for name in AGENTS]

    def test_prometheus_scrapes_all_and_every_dashboard_query_has_data(self, compose):
        eventually(lambda: agents_where(PROMETHEUS, "barymesh_converged == 1") == set(AGENTS))
        assert agents_where(PROMETHEUS, "up == 1") == set(AGENTS)
        panels = compose.panels()
        for panel in panels.values():
            eventually(lambda panel=panel: all(panel_data(PROMETHEUS, panel)), 30)
            assert not re.search("NaN|Inf", json.dumps(panel_data(PROMETHEUS, panel))), panel
        [curve] = panel_data(PROMETHEUS, panels["Disagreement by round"])
        shown = {int(point["metric"]["round"]): float(point["value"][1]) for point in curve}
        history = {check.round: check.error for check in compose.result().history}
        assert shown == history
        for title, value in (("Job", "2"), ("Progress", "1")):
            assert panel_data(PROMETHEUS, panels[title])[0][0]["value"][1] == value
        eventually(lambda: query(PROMETHEUS, "job:barymesh_finished:max == 1 unless on () ALERTS"))

    def test_prometheus_saw_the_run_and_not_only_its_end(self, compose):
        before = "min_over_time(barymesh_round[15m]) == 0"
        assert agents_where(PROMETHEUS, before) == set(AGENTS)
        samples = [
            v for series in query(PROMETHEUS, "barymesh_round[15m]") for v in series["values"]
        ]
        assert len({value for _, value in samples}) > 4

    def test_metrics_follow_the_conventions(self, compose):
        page = get(f"http://{address_of(compose.container('agent-0'))}:7402/metrics")
        assert "barymesh_history_disagreement{" in page
        sh("promtool", "check", "metrics", input=page)

    def test_grafanas_data_source_answers_from_its_container(self, compose):
        source = compose("exec", "-T", "grafana", "cat", "/etc/barymesh/datasources/prometheus.yml")
        url = re.search(r"url: (\S+)", source)[1]
        script = f"import urllib.request as r; print(r.urlopen('{url}/-/ready').status)"
        assert compose("exec", "-T", "grafana", "python3", "-c", script).strip() == "200"

    def test_a_second_up_keeps_the_keys(self, compose):
        show = ("exec", "-T", "agent-0", "cat", "/etc/barymesh/tls.crt")
        before = compose(*show)
        compose("up", "--detach")
        assert compose.result().converged
        assert compose(*show) == before


def test_an_agent_that_is_killed_in_mid_run_resumes(clone, image):
    sh("rm", "-rf", clone / "results")
    with project(clone) as compose:
        # The job takes seconds. So agent-0 is stopped before agent-1 exists, and then stepped.
        compose("up", "--no-start")
        compose("up", "--detach", "coordinator", "prometheus", "grafana", AGENTS[0], *AGENTS[2:])
        eventually(lambda: len(agents_where(PROMETHEUS, "up == 1")) == 9)
        brake, victim = inspect(compose.container("agent-0"))["State"]["Pid"], "agent-5"
        os.kill(brake, signal.SIGSTOP)
        docker("start", compose.container("agent-1"), compose.container("results"))
        metrics = f"http://{address_of(compose.container(victim))}:7402/metrics"

        def step():
            os.kill(brake, signal.SIGCONT)
            time.sleep(0.01)
            os.kill(brake, signal.SIGSTOP)
            return float(re.search(r"^barymesh_round\{.*\} (.+)", get(metrics), re.M)[1]) >= 40

        eventually(step, pause=0.01)
        docker("kill", compose.container(victim))
        os.kill(brake, signal.SIGCONT)

        status = json.loads(compose("run", "--rm", "-T", "--no-deps", "status", "--json", code=4))
        assert status["holding_up"] == [victim]
        assert status["agents"]["agent-4"]["phase"] == "solving"
        eventually(lambda: agents_where(PROMETHEUS, "up == 0") == {victim})
        down = 'ALERTS{alertname="BarymeshAgentDown"}'
        eventually(lambda: agents_where(PROMETHEUS, down) == {victim})
        [waits] = panel_data(PROMETHEUS, compose.panels()["Who is waited for"])
        assert victim in {series["metric"]["neighbour"] for series in waits}

        docker("start", compose.container(victim))
        result = compose.result()
        assert worst_error(result, expected("digits-10")) < 1e-3
        assert {name for name, agent in result.agents.items() if agent.restarts} == {victim}


def test_any_job_runs_whatever_its_names_and_paths(image, tmp_path):
    job, out = awkward_job(tmp_path), tmp_path / "out $x: 'y'"
    sh("barymesh", "deploy", "compose", job, "--out", out)
    with project(out) as compose:
        compose("up", "--detach")
        assert l1(compose.result().barycenter, simulated(job).barycenter) < 1e-6
        eventually(lambda: agents_where(PROMETHEUS, "up == 1") == set(NAMES))
        panels = compose.panels()
        for panel in panels.values():
            eventually(lambda panel=panel: all(panel_data(PROMETHEUS, panel)), 30)
        [curve] = panel_data(PROMETHEUS, panels["Disagreement by round"])
        assert len(curve) == len(compose.result().history) > 2

        # Unlike `docker kill`, a crash is the restart policy's business.
        os.kill(inspect(compose.container("agent-1e3"))["State"]["Pid"], signal.SIGKILL)
        back = "barymesh_restarts_total == 1 and barymesh_converged == 1"
        eventually(lambda: agents_where(PROMETHEUS, back) == {"1e3"})


def test_an_installed_wheel_renders_a_project_that_it_can_build(clone, image, tmp_path):
    """The image holds barymesh as a wheel installs it, with no checkout."""
    job = awkward_job(tmp_path)
    mount = f"type=bind,source={tmp_path},target={tmp_path}"
    render = ("deploy", "compose", job, "--out", tmp_path / "out")
    docker("run", "--rm", "--user=0", "--network=none", "--mount", mount, image, *render)
    context = tmp_path / "out/deploy/compose/image"
    made = {path.relative_to(context) for path in context.rglob("*") if path.is_file()}
    tracked = sh("git", "-c", f"safe.directory={clone}", "ls-files", cwd=clone).split()
    wanted = (
        r"(files|core|proto|agent|coordinator|federation|cli|deploy/barymesh_deploy)/.*"
        "|Dockerfile|README.md|constraints.txt|pyproject.toml"
    )
    assert set(map(str, made)) == {name for name in tracked if re.fullmatch(wanted, name)}
    assert all((context / name).read_bytes() == (clone / name).read_bytes() for name in made)
