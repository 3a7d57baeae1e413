"""`barymesh run` and `simulate`, as a user calls them."""

import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress

import numpy as np
import psutil
import pytest
import yaml

from barymesh import load_result
from barymesh_cli.children import share_cores
from barymesh_cli.cluster import STATE_FOLDER
from barymesh_cli.scrape import scrape_local
from tests.known import ROUNDS, case, expected, l1, worst_error
from tests.processes import barymesh, free_address, small_job, until


@pytest.mark.parametrize("name", ROUNDS)
def test_every_case_over_grpc(name, tmp_path):
    done = barymesh("run", case(name) / "job.yaml", "--out", tmp_path, "--quiet")
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["converged"]
    assert summary["rounds"] <= 2 * ROUNDS[name] + 30
    answer = expected(name)
    for file in ["barycenter", *(f"agents/{agent}" for agent in summary["agents"])]:
        estimate = np.load(tmp_path / f"{file}.npy")
        assert estimate.dtype == np.float64
        assert l1(estimate, answer) < 1e-3
    pids = {agent["pid"] for agent in summary["agents"].values()}
    assert len(pids) == len(summary["agents"])
    assert not any(map(psutil.pid_exists, pids))
    sent = sum(agent["bytes_sent"] for agent in summary["agents"].values())
    each = sent / (2 * len(summary["edges"]) * summary["rounds"])
    if answer.size < 1000:
        assert 0 < each - 4 * answer.size <= 256
    else:
        assert 1 < each / answer.size <= 1.3
    assert not (tmp_path / STATE_FOLDER).exists()


def algorithm_4(command, rounds, out):
    flags = ["--method", "accelerated", "--max-rounds", rounds, "--out", out]
    done = barymesh(command, case("gaussians-10") / "job.yaml", *flags)
    assert done.returncode == 3
    assert f"not converged after {rounds} rounds" in done.stderr
    result = load_result(out)
    assert not result.converged
    return result


def test_algorithm_4_over_grpc_has_its_known_error_and_follows_the_simulator(tmp_path):
    result = algorithm_4("run", 1000, tmp_path / "run")
    assert worst_error(result, expected("gaussians-10")) == pytest.approx(1.01, rel=0.2)
    for name, agent in algorithm_4("simulate", 1000, tmp_path / "simulate").agents.items():
        assert l1(result.agents[name].estimate, agent.estimate) < 1e-6


def test_algorithm_4_has_its_known_error_after_5000_rounds(tmp_path):
    result = algorithm_4("simulate", 5000, tmp_path)
    assert worst_error(result, expected("gaussians-10")) == pytest.approx(0.051, rel=0.2)


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "accelerated", "epsilon": 0.05, "seed": 7},
        {"method": "accelerated", "batch": "exact", "lambda_max": 3},
        {"method": "stochastic"},
        {"names": "a"},
    ],
    ids=str,
)
def test_run_and_simulate_agree(keys, tmp_path):
    job, results = small_job(tmp_path, max_rounds=60, **keys), []
    for command in ("run", "simulate"):
        barymesh(command, job, "--out", tmp_path / command)
        results.append(load_result(tmp_path / command))
    assert results[0].rounds == results[1].rounds
    assert l1(results[0].barycenter, results[1].barycenter) < 1e-6
    assert results[0].consensus == pytest.approx(results[1].consensus, rel=1e-4)


@pytest.mark.parametrize(
    ("keys", "most"), [({"method": "accelerated"}, 1.3), ({"debias": True}, 2.1)], ids=str
)
def test_long_vectors_over_grpc(keys, most, tmp_path):
    """On a path, every edge is one of the tree's, which is the worst case for debiasing."""
    support = {"kind": "grid", "axes": [{"start": -5, "stop": 5, "points": 2000}]}
    job = small_job(tmp_path, support=support, route="edges", max_rounds=40, **keys)
    barymesh("run", job, "--out", tmp_path / "run", "--audit")
    barymesh("simulate", job, "--out", tmp_path / "simulate")
    result = load_result(tmp_path / "run")
    assert l1(result.barycenter, load_result(tmp_path / "simulate").barycenter) < 1e-4
    sent = sum(agent.bytes_sent for agent in result.agents.values())
    assert 1 < sent / (2 * len(result.edges) * result.rounds * 2000) <= most
    listed = barymesh("audit", tmp_path / "run/audit/b").stdout
    assert listed.count("2,000 changes of values") == 2 * result.rounds
    assert ("2,000 values for debiasing" in listed) == ("debias" in keys)


def test_messages_over_grpc_s_default_cap_and_a_proxy_in_the_environment(tmp_path):
    support = {"kind": "image", "shape": [1030, 1030]}
    agents = [{"name": n, "measure": {"kind": "gaussian", "mean": 500, "std": 90}} for n in "ab"]
    job = tmp_path / "job.yaml"
    # The first vector takes four bytes a point, and the second takes under 1.8.
    keys = {"gamma": 1000, "route": "tree"}
    job.write_text(yaml.safe_dump({"support": support, "agents": agents} | keys))
    proxies = dict.fromkeys(("http_proxy", "https_proxy", "grpc_proxy"), f"http://{free_address()}")
    env = {k: v for k, v in os.environ.items() if "proxy" not in k.lower()} | proxies
    flags = ["--out", tmp_path / "out", "--insecure", "--peer-deadline", "30"]
    assert barymesh("run", job, *flags, env=env).returncode == 0
    result = load_result(tmp_path / "out")
    assert result.rounds == 3
    assert result.agents["a"].bytes_sent - 1.8 * result.support.size > 4 << 20


def test_local_agents_share_the_cores(monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    assert share_cores(10_000)["OPENBLAS_NUM_THREADS"] == "1"
    assert share_cores(1)["OPENBLAS_NUM_THREADS"] == str(len(psutil.Process().cpu_affinity()))


# Agents save at about rounds 256 and 512.
CALM = {"method": "stochastic", "max_rounds": 600}

# Python runs this as it starts. It keeps a short job going for as long as a test needs it.
BRAKE = """
import os, sys, time
if "agent" in sys.orig_argv:
    from barymesh.protocol.engine import Engine
    advance = Engine.advance
    def braked(engine):
        if engine.round > 260 and os.path.exists(__file__):
            time.sleep(0.1)
        return advance(engine)
    Engine.advance = braked
"""


def brake_of(out):
    return out / "brake/sitecustomize.py"


@contextmanager
def running(job, out, *flags, **options):
    """`barymesh run`, with its children by name, once it is past its first checkpoint.

    From there it crawls, until `brake_of(out)` is removed.
    """
    brake = brake_of(out)
    brake.parent.mkdir()
    brake.write_text(BRAKE)
    folders = filter(None, [str(brake.parent), os.environ.get("PYTHONPATH")])
    env = os.environ | {"PYTHONPATH": os.pathsep.join(folders)}
    options = {"stderr": subprocess.PIPE, "text": True, "env": env} | options
    command = [sys.executable, "-m", "barymesh_cli", "run", job, "--out", out, *flags]
    with subprocess.Popen(command, **options) as run:
        try:
            until(
                lambda: scrape_local(out / STATE_FOLDER / "agents/b").get("barymesh_round", 0) > 260
            )
            children = {}
            for child in psutil.Process(run.pid).children():
                role, file = child.cmdline()[4:6]
                children[role if role == "coordinator" else file.split("/")[-2]] = child
            yield run, children
        finally:
            run.kill()


def gone(children):
    def ended(child):
        with suppress(psutil.NoSuchProcess):
            return child.status() == psutil.STATUS_ZOMBIE
        return True

    return all(map(ended, children.values()))


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    folder = tmp_path_factory.mktemp("calm")
    assert barymesh("run", small_job(folder, **CALM), "--out", folder).returncode == 3
    return folder


def same_bits(one, other):
    files = ["barycenter.npy", *(f"agents/{name}.npy" for name in "abc")]
    return all((one / file).read_bytes() == (other / file).read_bytes() for file in files)


def test_a_killed_agent_is_restarted_and_counted_though_the_coordinator_dies_too(calm, tmp_path):
    with running(calm / "job.yaml", tmp_path) as (run, children):
        children["coordinator"].kill()
        children["b"].kill()
        brake_of(tmp_path).unlink()
        assert run.wait(120) == 3
    assert same_bits(tmp_path, calm)
    assert [agent.restarts for agent in load_result(tmp_path).agents.values()] == [0, 1, 0]


@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_stopped_run_leaves_no_process_keeps_results_and_resumes(calm, tmp_path, number, code):
    assert barymesh("simulate", case("far-pixels") / "job.yaml", "--out", tmp_path).returncode == 0
    with running(calm / "job.yaml", tmp_path) as (run, children):
        run.send_signal(number)
        assert run.wait(60) == code
        assert "Traceback" not in run.stderr.read()
    assert gone(children) if code > 0 else until(lambda: gone(children))
    assert worst_error(load_result(tmp_path), expected("far-pixels")) < 1e-3
    other = barymesh("run", calm / "job.yaml", "--out", tmp_path, "--resume", "--seed", "1")
    assert (other.returncode, "seed was 0 and is now 1" in other.stderr) == (2, True)
    assert barymesh("run", calm / "job.yaml", "--out", tmp_path, "--resume").returncode == 3
    assert same_bits(tmp_path, calm)
    assert not (tmp_path / "agents/agent-0.npy").exists()


def test_an_agent_frozen_past_the_deadline_ends_the_run_with_its_name(calm, tmp_path):
    with running(calm / "job.yaml", tmp_path, "--peer-deadline", "5") as (run, children):
        children["c"].suspend()
        second = barymesh("run", calm / "job.yaml", "--out", tmp_path)
        assert (second.returncode, "in use by another run" in second.stderr) == (2, True)
        assert run.wait(120) == 4
        assert "c stayed away from b" in run.stderr.read()
    assert gone(children)
    assert (tmp_path / STATE_FOLDER / "agents/c/checkpoint").exists()


def test_a_terminal_shows_a_progress_bar(calm, tmp_path):
    ours, theirs = pty.openpty()
    with running(calm / "job.yaml", tmp_path, stderr=theirs):
        shown = b""
        while b"disagreement" not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    os.close(theirs)
    assert b"....] round " in shown


@pytest.mark.parametrize("command", ["run", "simulate"])
def test_bad_input_is_one_line_and_touches_nothing(command, tmp_path):
    job, out = small_job(tmp_path), tmp_path / "out"
    broken = small_job(
        tmp_path / "broken", agents=[{"name": "a", "measure": {"kind": "samples", "path": "x.csv"}}]
    )
    (tmp_path / "agents").mkdir()
    np.save(tmp_path / "agents/a.npy", np.ones(40))
    measure = {"kind": "histogram", "path": "../agents/a.npy"}
    overlapping = small_job(tmp_path / "overlap", agents=[{"name": "a", "measure": measure}])
    for arguments, complaint in [
        ([tmp_path / "none.yaml", "--out", out], "none.yaml"),
        ([broken, "--out", out], "agents[0].measure: "),
        ([job, "--out", out, "--tolerance", "-1"], "--tolerance"),
        ([job, "--out", job / "below"], "is not a folder"),
        ([overlapping, "--out", tmp_path], "results could replace"),
    ]:
        done = barymesh(command, *arguments)
        assert (done.returncode, len(done.stderr.splitlines())) == (2, 1), done.stderr
        assert complaint in done.stderr
    assert not out.exists()
