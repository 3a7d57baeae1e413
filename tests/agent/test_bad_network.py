"""A job across network namespaces, through delay, loss and a partition."""

import os
import re
import shutil
import subprocess
from contextlib import ExitStack

import pytest

from barymesh_agent import checkpoint
from tests.namespaces import bridged_hosts, inside, shell
from tests.processes import until

TOOLS = ("ip", "nft", "vde_switch", "wirefilter")
HOSTS = {"hub": "10.77.0.1", "a": "10.77.0.2", "b": "10.77.0.3", "c": "10.77.0.4"}

pytestmark = pytest.mark.skipif(
    os.geteuid() != 0 or not all(map(shutil.which, TOOLS)),
    reason="needs root, iproute2, nftables, vde-switch and vde-wirefilter",
)


@pytest.fixture
def network(tmp_path_factory):
    """Three hosts on the hub's bridge. All that goes to or from b is 50 ms late."""
    with ExitStack() as stack:
        assert stack.enter_context(bridged_hosts("abc")) == HOSTS
        shell("hub", "ip link add side up type bridge", "ip link set to-b master side")
        for tap, bridge in (("near", "side"), ("far", "main")):
            shell("hub", f"ip tuntap add {tap} mode tap", f"ip link set {tap} up master {bridge}")
        switch = tmp_path_factory.mktemp("vde") / "switch"
        for command in (
            ["vde_switch", "--hub", "--tap", "near", "--sock", switch],
            ["wirefilter", "-v", f"{switch}:tap://far", "-d", "50"],
        ):
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL}
            process = stack.enter_context(subprocess.Popen([*inside("hub"), *command], **pipes))
            stack.callback(process.kill)
            until((switch / "ctl").exists)
        yield


def test_a_job_ends_the_same_through_delay_loss_and_a_partition(network, make_mesh, undisturbed):
    shell("b", "nft add table ip faults")
    for hook, way in (("input", "iifname"), ("output", "oifname")):
        shell(
            "b",
            f"nft add chain ip faults {hook} {{ type filter hook {hook} priority 0 ; }}",
            f"nft add rule ip faults {hook} {way} eth0 numgen random mod 100 < 5 counter drop",
        )
    mesh = make_mesh()
    mesh.coordinator_address = f"{HOSTS['hub']}:7400"
    mesh.coordinator(prefix=inside("hub"))
    mark = mesh.folder / "under-way"
    for name in "abc":
        fault = f"at_round(10, lambda: open({str(mark)!r}, 'w').close())"
        mesh.agent(name, "--listen", f"{HOSTS[name]}:7401", prefix=inside(name), fault=fault)
    until(mark.exists)

    seen = len(mesh.log("a"))
    shell("hub", "ip link set far nomaster")
    until(lambda: "link to b:" in mesh.log("a")[seen:])
    shell("hub", "ip link set far master main")

    ending = mesh.ending()
    assert ending == undisturbed(mesh)
    assert mesh.log("a").count("linked to b") >= 2
    dropped = re.findall(r"counter packets (\d+)", shell("b", "nft list table ip faults"))
    assert min(map(int, dropped)) > 0
    # Most rounds took the delay at least: the buckets below 25 ms are the first five.
    durations = checkpoint.load(mesh.folder / "b/checkpoint")[0]["timings"]["rounds"]
    assert sum(durations[5:]) > ending["b"][1] / 3
