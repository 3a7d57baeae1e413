"""A Compose project under test."""

import json
from contextlib import contextmanager

from barymesh import load_result
from tests.deploy.containers.tools import compose_binary, docker, environment, sh

PROMETHEUS = "127.0.0.1:9090"


class Project:
    def __init__(self, folder, variables):
        self.folder = folder
        self._environment = environment(**variables)

    def __call__(self, *arguments, **options):
        return sh(compose_binary(), *arguments, cwd=self.folder, env=self._environment, **options)

    def container(self, service):
        return self("ps", "--all", "--quiet", service).strip()

    def ending(self):
        """The exit code of `results`, once it has one."""
        return int(docker("wait", self.container("results")))

    def result(self):
        assert self.ending() == 0, self("logs", "--tail", "8")
        return load_result(self.folder / "results")

    def panels(self):
        shown = self("exec", "-T", "grafana", "cat", "/etc/barymesh/json/barymesh.json")
        # A job's project has no hub, so the federation's row stays empty.
        own = (p for p in json.loads(shown)["panels"] if "barymesh_hub_" not in json.dumps(p))
        return {panel["title"]: panel for panel in own}


@contextmanager
def project(folder, **variables):
    compose = Project(folder, variables)
    try:
        yield compose
    except BaseException:
        print(compose("logs", "--tail", "15"))
        raise
    finally:
        compose("down", "--volumes", "--remove-orphans", "--timeout", "1")
