"""How `barymesh run` starts its agents on Linux."""

import os
import sys

import psutil
import pytest

from barymesh import load_result
from tests.processes import barymesh, small_job

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="agents are forked on Linux only")

# Python runs this as it starts, which a fork does not.
SPY = """
import os, signal, sys, time

def note(*words):
    with open(__file__ + ".log", "a") as log:
        print(*words, file=log)

forks = 0

def before_fork():
    global forks
    forks += 1
    has_secrets = not {{"cryptography", "opendp"}}.isdisjoint(sys.modules)
    note("fork", len(os.listdir("/proc/self/task")), has_secrets)
    if forks == 2:
        {before_second_fork}

if "barymesh_cli.starter" in sys.orig_argv:
    os.register_at_fork(before=before_fork, after_in_child=lambda: note("pid", os.getpid()))
elif "agent" in sys.orig_argv:
    note("afresh")
"""


def spied_run(folder, before_second_fork="pass"):
    (folder / "sitecustomize.py").write_text(SPY.format(before_second_fork=before_second_fork))
    folders = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
    env = os.environ | {"PYTHONPATH": os.pathsep.join(folders), "OPENBLAS_NUM_THREADS": "1"}
    job = small_job(folder, privacy={"masked": True})
    done = barymesh("run", job, "--out", folder / "out", env=env)
    notes = (folder / "sitecustomize.py.log").read_text().splitlines()
    pids = {int(note.split()[1]) for note in notes if note.startswith("pid")}
    return done, sorted(note for note in notes if not note.startswith("pid")), pids


def test_agents_are_forks_of_a_process_without_threads_or_secrets(tmp_path):
    done, notes, pids = spied_run(tmp_path)
    assert (done.returncode, notes) == (0, ["fork 1 False"] * 3)
    assert {agent.pid for agent in load_result(tmp_path / "out").agents.values()} == pids


def test_agents_that_a_dying_starter_leaves_out_start_afresh(tmp_path):
    done, notes, _ = spied_run(tmp_path, "os._exit(1)")
    assert (done.returncode, notes.count("afresh")) == (0, 2)
    assert [agent.restarts for agent in load_result(tmp_path / "out").agents.values()] == [0] * 3


def test_an_interruption_between_two_forks_leaves_no_process(tmp_path):
    done, notes, pids = spied_run(tmp_path, "os.kill(os.getppid(), signal.SIGINT); time.sleep(200)")
    assert (done.returncode, done.stderr) == (130, "barymesh: interrupted\n")
    assert (len(pids), notes.count("afresh")) == (1, 0)
    assert not any(map(psutil.pid_exists, pids))
