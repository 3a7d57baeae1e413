"""Test hosts in network namespaces of their own."""

import os
import subprocess
from contextlib import ExitStack, contextmanager

import pytest


def namespace(host):
    return f"bmf{os.getpid()}-{host}"


def inside(host):
    return ["ip", "netns", "exec", namespace(host)]


def shell(host, *commands):
    for command in commands:
        done = subprocess.run([*inside(host), *command.split()], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
    return done.stdout


@contextmanager
def bridged_hosts(names):
    """Hosts on the bridge `main` of a host called hub. Gives every host's address."""
    hosts = {name: f"10.77.0.{k}" for k, name in enumerate(["hub", *names], 1)}
    with ExitStack() as stack:
        for host in hosts:
            if subprocess.run(["ip", "netns", "add", namespace(host)]).returncode:
                pytest.skip("network namespaces cannot be made here")
            stack.callback(subprocess.run, ["ip", "netns", "delete", namespace(host)])
            shell(host, "ip link set lo up")
        shell(
            "hub", "ip link add main up type bridge", f"ip address add {hosts['hub']}/24 dev main"
        )
        for host in names:
            shell(
                "hub",
                f"ip link add to-{host} type veth peer name eth0 netns {namespace(host)}",
                f"ip link set to-{host} up master main",
            )
            shell(host, f"ip address add {hosts[host]}/24 dev eth0", "ip link set eth0 up")
        yield hosts
