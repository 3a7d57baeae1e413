"""A real hub and real nodes on loopback. Members join, and the analyst asks, in this process."""

import asyncio
import json
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import yaml

import barymesh
from barymesh_federation import api, keys
from barymesh_federation.analyst.asking import Asking
from barymesh_federation.analyst.drafting import Draft
from barymesh_federation.connection import connect
from barymesh_federation.hub.folder import HubFolder
from barymesh_federation.joining import join
from barymesh_federation.listing import decide, questions_in
from barymesh_federation.member import Member
from barymesh_federation.node.inbox import OPEN, Inbox
from barymesh_proto.v1 import hub_pb2 as pb
from tests.processes import free_address, until

SITES = ("a", "b", "c")
COLUMNS = ["x", "y", "group", "w", "age"]

# Runs in a child before the command, to plant a fault from outside the product.
LAUNCH = """
import os, signal

def die_in(owner, name, when=lambda *arguments: True, *, before=False):
    original = getattr(owner, name)
    def patched(*arguments, **options):
        if before and when(*arguments):
            os.kill(os.getpid(), signal.SIGKILL)
        value = original(*arguments, **options)
        if not before and when(*arguments):
            os.kill(os.getpid(), signal.SIGKILL)
        return value
    setattr(owner, name, patched)

{fault}
from barymesh_cli.main import main
main()
"""


def write_rows(path, k, count=60):
    """Site k's table. The column `secret` is not listed. Only site 0 has the group `rare`."""
    rng = np.random.default_rng(k)
    lines = ["x,y,group,w,age,secret"]
    for j in range(count):
        group = "rare" if k == 0 and j >= count - 12 else "uv"[j % 2]
        x, y = rng.normal([10 + k, 5], [1 + k / 4, 1]).round(6)
        lines.append(f"{x},{y},{group},{1 + j % 3},{20 + j},{777000 + j}")
    path.write_text("\n".join(lines) + "\n")


def quietly(work, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", barymesh.BarymeshWarning)
        return work(*arguments, **options)


def run(work):
    """On the one event loop that this process's gRPC calls share, with errors left as they are."""
    return asyncio.run_coroutine_threadsafe(work, api._loop()).result(120)


def assert_same(result, expected):
    assert result.converged == expected.converged
    assert result.keys == expected.keys
    np.testing.assert_allclose(result.barycenter, expected.barycenter, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(result.points, expected.points, rtol=1e-9, atol=1e-12)


class Federation:
    def __init__(self, folder):
        self.folder = folder
        self.address = free_address()
        self.hub = HubFolder(folder / "hub")
        self.analyst = folder / "ana"
        self.processes, self._all = {}, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._all:
            process.kill()
            process.wait()
        for log in self.folder.glob("*.log"):
            assert "Traceback" not in log.read_text(), log.read_text()

    def launch(self, label, *arguments, fault="", env=None):
        command = [sys.executable, "-c", LAUNCH.format(fault=fault), *map(str, arguments)]
        with (self.folder / f"{label}.log").open("ab") as log:
            self.processes[label] = subprocess.Popen(command, stdout=log, stderr=log, env=env)
        self._all.append(self.processes[label])

    def start_hub(self, *flags, **options):
        starts = self.log("hub").count("the hub is at")
        self.launch("hub", "hub", self.hub.path, "--address", self.address, *flags, **options)
        until(lambda: self.log("hub").count("the hub is at") > starts)

    def start_node(self, name, *flags, **options):
        self.launch(name, "node", self.folder / name, *flags, **options)

    def stand(self, sites=SITES, *, nodes=None, **policy):
        """A hub, an analyst, and sites with a table each, of which `nodes` are started."""
        if "hub" not in self.processes:
            self.start_hub()
        self.join("ana", is_analyst=True)
        for k, name in enumerate(sites):
            self.add_site(name, k, **policy)
        for name in sites if nodes is None else nodes:
            self.start_node(name)
        return self

    def await_nodes(self, sites=SITES):
        until(lambda: all("connected to the hub" in self.log(name) for name in sites))

    def invite(self, name, *, is_analyst=False, seconds=600):
        return self.hub.invite(name, is_analyst=is_analyst, seconds=seconds)

    def join(self, name, *, is_analyst=False, folder=None):
        return join(self.invite(name, is_analyst=is_analyst), self.folder / (folder or name))

    def add_site(self, name, k, folder=None, **policy):
        member = self.join(name, folder=folder)
        write_rows(member.folder / "rows.csv", k)
        self.configure(member.folder.name, **policy)

    def configure(self, name, datasets=None, **policy):
        listed = {"rows": {"path": "rows.csv", "columns": COLUMNS}} | (datasets or {})
        text = yaml.safe_dump({"datasets": listed, "policy": {"approve": "auto"} | policy})
        (self.folder / name / "new.yaml").write_text(text)
        (self.folder / name / "new.yaml").replace(self.folder / name / "node.yaml")

    def kill(self, label):
        self.processes[label].kill()
        self.processes[label].wait()

    def log(self, label):
        path = self.folder / f"{label}.log"
        return path.read_text() if path.exists() else ""

    def ask(self, dataset="rows", columns="x", **options):
        return quietly(api.ask, self.analyst, dataset, columns, **{"wait": 120} | options)

    def job_file(self, job):
        path = self.folder / "asked.yaml"
        path.write_text(json.dumps(job))
        return path

    def ask_job(self, job, wait=120):
        return quietly(api.ask, self.analyst, job=self.job_file(job), wait=wait)

    def simulate(self, job, sites=SITES, path="rows.csv"):
        """The same job as an ordinary job file, on the sites' own files."""
        job = {"privacy": {"masked": True}} | job
        shared = job.pop("measure", None)
        agents = job.get("agents") or [{"name": name, "measure": shared} for name in sites]
        job["agents"] = []
        for agent in agents:
            measure = {key: value for key, value in agent["measure"].items() if key != "dataset"}
            job["agents"].append(agent | {"measure": measure | {"path": f"{agent['name']}/{path}"}})
        (self.folder / "local.yaml").write_text(json.dumps(job))
        return quietly(barymesh.simulate, self.folder / "local.yaml")

    def expected(self, sites=SITES, by=None, **measure):
        support = {"kind": "free"} | ({"by": by} if by else {})
        measure = {"kind": "samples", "columns": ["x"]} | measure
        return self.simulate({"support": support, "measure": measure}, sites)

    def member(self, name):
        return Member.load(self.folder / name)

    def questions(self, name):
        return {item["id"]: item for item in quietly(run, questions_in(self.folder / name))}

    def decide(self, name, question, is_approved=True):
        return quietly(run, decide(self.folder / name, question, is_approved=is_approved))

    def post(self, dataset="rows", columns=("x",), where=None):
        """Ask without waiting, and give the question's id."""
        draft = Draft.of_columns(dataset, columns, where or {}, (), None)
        return quietly(run, Asking(self.member("ana"), draft, lambda news: None).post())

    def ending_at(self, name, question):
        """The site's own status, once the question is over there."""

        def status():
            entry = Inbox(self.member(name)).get(question)
            return entry and entry.status().state not in OPEN and entry.status()

        return until(status)

    def call(self, name, work):
        """Make gRPC calls with a member's certificate. `work` takes the connection."""

        async def connected():
            async with connect(self.member(name)) as hub:
                return await work(hub)

        return run(connected())

    def signed(self, job, signer="ana", sites=SITES, **terms):
        """A question made by hand, which no check on the analyst's side has seen."""
        who = self.member(signer)
        usual = {
            "federation": keys.authority_digest(who.authority),
            "analyst": who.party,
            "sites": [self.member(name).party for name in sites],
            "asked": time.time(),
            "job": json.dumps(job),
            "fewest": 3,
        }
        return keys.sign(who.key, pb.Question(**usual | terms))


def id_of(result):
    return result.origin.job.removeprefix("question-")


def everything_in(folder: Path):
    return b"".join(path.read_bytes() for path in folder.rglob("*") if path.is_file())
