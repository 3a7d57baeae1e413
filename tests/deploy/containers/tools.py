"""Running the real tools, and asking a real Prometheus."""

import json
import os
import subprocess
import sys
import time
import urllib.parse
import urllib.request
from contextlib import suppress
from importlib.resources import files
from pathlib import Path

from barymesh_deploy.image import default_name

BIN = Path(sys.executable).parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "barymesh"
BASE, IMAGE = "base:local", default_name([])
VARIABLES = {
    "BARYMESH_BASE_IMAGE": BASE,
    "PROMETHEUS_IMAGE": "prometheus:local",
    "GRAFANA_IMAGE": "grafana:stand-in",
    # The classic builder needs no plug-in.
    "DOCKER_BUILDKIT": "0",
}


def environment(**more):
    return os.environ | VARIABLES | {"PATH": f"{BIN}:{os.environ['PATH']}"} | more


def sh(*command, code=0, **options):
    options = {"env": environment(), "capture_output": True, "text": True} | options
    done = subprocess.run(list(map(str, command)), timeout=280, **options)
    said = f"{command} gave {done.returncode}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    assert done.returncode == code, said
    return done.stdout


def docker(*arguments, **options):
    return sh("docker", *arguments, **options)


def compose_binary():
    """The package's own `docker-compose` script exits with 0 whatever happens."""
    return files("compose") / "docker-compose"


def inspect(container):
    return json.loads(docker("inspect", container))[0]


def address_of(container):
    [network] = inspect(container)["NetworkSettings"]["Networks"].values()
    return network["IPAddress"]


def eventually(condition, seconds=180, pause=0.5):
    end = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < end, "gave up waiting"
        time.sleep(pause)
    return value


def get(url):
    """The page, or nothing while the server is not there."""
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with suppress(OSError), opener.open(url, timeout=20) as reply:
        return reply.read().decode()
    return ""


def query(server, expression, *, over_time=False, step=5):
    asked = {"query": expression}
    if over_time:
        asked |= {"start": time.time() - 900, "end": time.time(), "step": step}
    path = "query_range" if over_time else "query"
    reply = get(f"http://{server}/api/v1/{path}?{urllib.parse.urlencode(asked)}")
    return json.loads(reply)["data"]["result"] if reply else []


def agents_where(server, expression):
    return {series["metric"]["agent"] for series in query(server, expression)}


def panel_data(server, panel, step=5):
    """What each of the panel's queries returns, with Grafana's variables filled in."""
    return [
        query(
            server,
            target["expr"].replace("$job", "barymesh").replace("$__rate_interval", "20s"),
            over_time=target["range"],
            step=step,
        )
        for target in panel["targets"]
    ]
