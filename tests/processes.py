"""Real coordinators and agents on loopback, with faults planted from outside the product."""

import json
import socket
import subprocess
import sys
import time
from contextlib import suppress

import grpc
import yaml

from barymesh import load_result
from barymesh.job.load import load_job
from barymesh_deploy.conventions import graph_file
from barymesh_proto.network.authority import issue_all
from barymesh_proto.network.identity import agent_identity
from barymesh_proto.v1 import agent_pb2, agent_pb2_grpc

# Runs in a child before the command. Checkpoints come every 8 exchanges, so short jobs have some.
LAUNCH = """
import os, signal, sys, time
if sys.argv[1] == "agent":
    from barymesh.protocol.engine import Engine
    from barymesh.protocol.epochs import Node
    from barymesh_agent import checkpoint
    Node.__init__.__kwdefaults__["interval"] = 8

def die():
    os.kill(os.getpid(), signal.SIGKILL)

def hold(path):
    while not os.path.exists(path):
        time.sleep(0.02)

def when(condition, action):
    advance, done = Engine.advance, []
    def patched(engine):
        advance(engine)
        if not done and condition(engine):
            done.append(True)
            action()
    Engine.advance = patched

def at_round(number, action):
    when(lambda engine: engine.round == number, action)

def in_checkpoint(number, action):
    pieces, count = checkpoint._pieces, [0]
    def patched(*arguments):
        count[0] += 1
        for k, piece in enumerate(pieces(*arguments)):
            if count[0] == number and k == 3:
                action()
            yield piece
    checkpoint._pieces = patched

{fault}
from barymesh_cli.main import main
main()
"""


def barymesh(*arguments, **options):
    command = [sys.executable, "-m", "barymesh_cli", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=280, **options)


def until(condition, seconds=90):
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(0.03)
    return value


def bits_of(outcome):
    arrays = (outcome.estimate, outcome.potential)
    return [array.tobytes() for array in arrays if array is not None]


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"127.0.0.1:{probe.getsockname()[1]}"


def small_job(folder, names="abc", **keys):
    """Gaussians on a path."""
    agents = [
        {"name": name, "weight": 1 + k, "measure": {"kind": "gaussian", "mean": k - 1, "std": 0.4}}
        for k, name in enumerate(names)
    ]
    support = {"kind": "grid", "axes": [{"start": -4, "stop": 4, "points": 40}]}
    job = {"support": support, "gamma": 0.1, "graph": {"kind": "path"}, "agents": agents} | keys
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "job.yaml").write_text(yaml.safe_dump(job))
    return folder / "job.yaml"


class Rig:
    """The parties of one job, each started and stopped by the test."""

    def __init__(self, job_path, folder):
        self.folder = folder
        self.certs, self.coordinator_address = folder / "certs", free_address()
        self.processes, self._all = {}, []
        self.render(job_path)

    def render(self, job_path, only=None, graph=True):
        """Write the graph, and the site files of all agents or of `only` some."""
        self.job = load_job(job_path)
        issue_all(self.certs, self.job.names)
        if graph:
            (self.folder / "graph.json").write_text(graph_file(self.job))
        for k, name in enumerate(self.job.names):
            if only is None or name in only:
                (self.folder / f"{name}.yaml").write_text(self.job.site_text(k))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._all:
            process.kill()
            process.wait()

    def launch(self, label, arguments, fault="", prefix=(), env=None):
        """With `env`, which may name another release, no faults can be planted."""
        program = ["-m", "barymesh_cli"] if env else ["-c", LAUNCH.format(fault=fault)]
        command = [*prefix, sys.executable, *program, *map(str, arguments)]
        with (self.folder / f"{label}.log").open("ab") as log:
            self.processes[label] = subprocess.Popen(command, stdout=log, stderr=log, env=env)
        self._all.append(self.processes[label])

    def coordinator(self, **options):
        arguments = [
            "coordinator",
            self.folder / "graph.json",
            "--certs",
            self.certs / "coordinator",
        ]
        self.launch("coordinator", [*arguments, "--listen", self.coordinator_address], **options)

    def agent(self, name, *flags, label=None, **options):
        label = label or name
        arguments = ["agent", self.folder / f"{name}.yaml", "--state", self.folder / label]
        arguments += ["--coordinator", self.coordinator_address]
        self.launch(label, [*arguments, "--certs", self.certs / "agents" / name, *flags], **options)

    def start(self, *flags, **faults):
        self.coordinator()
        for name in self.job.names:
            self.agent(name, *flags, fault=faults.get(name, ""))

    def wait(self, label):
        return self.processes[label].wait(120)

    def kill(self, label):
        self.processes[label].kill()
        self.wait(label)

    def log(self, label):
        return (self.folder / f"{label}.log").read_text()

    def memo(self, label):
        def read():
            with suppress(FileNotFoundError):
                memo = json.loads((self.folder / label / "agent.json").read_text())
                return memo if memo["pid"] == self.processes[label].pid else None

        return until(read)

    def channel(self, address, server, party="operator", certs=None, options=()):
        folder = (certs or self.certs) / party
        key, certificate = ((folder / name).read_bytes() for name in ("tls.key", "tls.crt"))
        authority = (self.certs / "operator/ca.crt").read_bytes()
        credentials = grpc.ssl_channel_credentials(authority, key, certificate)
        options = [("grpc.default_authority", server), *LOCAL, *options]
        return grpc.secure_channel(address, credentials, options)

    def channel_to(self, name, party="operator", **options):
        return self.channel(self.memo(name)["listen"], agent_identity(name), party, **options)

    def status(self, name):
        with self.channel_to(name) as channel:
            stub = agent_pb2_grpc.AgentStub(channel)
            return stub.GetStatus(agent_pb2.StatusRequest(), timeout=30, wait_for_ready=True)

    def ending(self, names=None):
        """Wait for all agents, and give what must not depend on faults, bit for bit."""
        ending = {}
        for name in names or self.job.names:
            code = self.wait(name)
            assert code in (0, 3), self.log(name)
            assert "Traceback" not in self.log(name), self.log(name)
            result = load_result(self.folder / name / "result")
            own = result.agents[name]
            ending[name] = (code, result.rounds, result.history, bits_of(own))
        return ending


LOCAL = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
