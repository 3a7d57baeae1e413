"""Proxies, direct links, certificates that renew themselves, and metrics."""

import os
import re
import shutil
import socket
import subprocess
import urllib.request
from contextlib import suppress

import pytest
from cryptography import x509

from barymesh_deploy.dashboard import dashboard
from barymesh_federation import joining
from barymesh_federation.doctor import examine
from barymesh_proto.network.authority import Authority
from barymesh_proto.network.channels import split_address
from barymesh_proto.network.requests import Request
from tests.federation.rig import SITES, assert_same
from tests.known import ROOT
from tests.processes import free_address, until

pytestmark = pytest.mark.slow


def scraped(address):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(f"http://{address}/metrics", timeout=30) as page:
        lines = page.read().decode().splitlines()
    return {line.rpartition(" ")[0]: float(line.split()[-1]) for line in lines if line[0] != "#"}


def is_listening(address):
    with suppress(OSError), socket.create_connection(split_address(address), 5):
        return True
    return False


@pytest.fixture
def proxy(tmp_path):
    """A real proxy that asks for a password. Gives its URL and its log."""
    if not shutil.which("tinyproxy"):
        pytest.skip("PROXIES ARE NOT TESTED: install Debian's package tinyproxy-bin")
    host, port = (address := free_address()).split(":")
    (tmp_path / "proxy.conf").write_text(f"Listen {host}\nPort {port}\nBasicAuth site word\n")
    command = ["tinyproxy", "-d", "-c", tmp_path / "proxy.conf"]
    with (
        (log := tmp_path / "proxy.txt").open("w") as file,
        subprocess.Popen(command, stdout=file) as process,
    ):
        try:
            until(lambda: is_listening(address))
            yield f"http://site:word@{address}", log
        finally:
            process.kill()


def test_a_site_joins_and_answers_through_a_proxy(federation, proxy, monkeypatch):
    url, log = proxy
    federation.stand("bc")
    with monkeypatch.context() as patch:
        for name in ("no_proxy", "no_grpc_proxy", "grpc_proxy"):
            patch.delenv(name, raising=False)
        patch.setenv("BARYMESH_USE_PROXY", "1")
        patch.setenv("https_proxy", url.replace(":word", ":wrong"))
        [fault] = [f for f in examine(federation.analyst) if f.verdict == "FAULT"]
        assert "through the proxy" in fault.words
        assert "wrong" not in fault.words
        patch.setenv("https_proxy", url)
        federation.add_site("a", 2)
        federation.start_node("a", env=dict(os.environ))
    assert_same(federation.ask(), federation.expected())
    # One call by the doctor, two to join, and then the node's one connection.
    assert re.findall(r"CONNECT (\S+)", log.read_text()) == [federation.address] * 4


def test_sites_that_accept_calls_link_directly_and_the_metrics_show_it(federation):
    at_hub, at_node = free_address(), free_address()
    federation.start_hub("--metrics", at_hub)
    federation.stand(nodes=())
    federation.invite("unused")
    for name in SITES:
        metrics = ["--metrics", at_node] if name == "a" else []
        federation.start_node(name, "--listen", free_address(), "--audit", *metrics)
    assert_same(federation.ask(), federation.expected())
    assert list((federation.folder / "a/questions").glob("*/audit/*"))
    federation.kill("c")
    federation.configure("a", approve="manual")
    federation.post()
    until(lambda: scraped(at_node)['barymesh_node_open_questions{state="waiting"}'] == 1)
    until(lambda: scraped(at_node)['barymesh_node_questions_total{state="answered"}'] == 1)
    until(lambda: scraped(at_hub)['barymesh_hub_site_online{site="c"}'] == 0)
    series = scraped(at_hub) | scraped(at_node)
    expected = {
        "barymesh_hub_relayed_bytes_total": 0,
        'barymesh_hub_members{role="site"}': 3,
        'barymesh_hub_members{role="analyst"}': 1,
        "barymesh_hub_invitations": 1,
        'barymesh_hub_site_online{site="a"}': 1,
        'barymesh_hub_open_questions{state="waiting"}': 1,
        'barymesh_hub_questions_total{state="answered"}': 1,
        "barymesh_node_connected": 1,
        "barymesh_node_config_valid": 1,
    }
    assert {name: series[name] for name in expected} == expected

    queries = [t["expr"] for panel in dashboard()["panels"] for t in panel.get("targets", ())]
    queries.append((ROOT / "deploy/barymesh_deploy/alerts.yml").read_text())
    used = set(re.findall(r"barymesh_(?:hub|node)_\w+(?:\{.*?\})?", " ".join(queries)))
    assert len(used) >= 10
    assert used <= series.keys() | {name.partition("{")[0] for name in series}
    page = (ROOT / "docs/federation.md").read_text()
    assert [name for name in series if name.partition("{")[0] not in page] == []


def certificate_of(member):
    return x509.load_pem_x509_certificate((member.keys_folder / "tls.crt").read_bytes())


def age(federation, name, days_left):
    """Give a member the certificate that it would hold so many days before its end."""
    member = federation.member(name)
    request = Request(member.folder, name, member.key.public_key())
    Authority(federation.hub.path / "authority").sign(member.keys_folder, request, days_left)
    assert joining.is_due(member)


SHORT_LIVED_HUB = """
from barymesh_federation.hub import certificates
renew = certificates.Certifier._renew_own
def first_expired(self):
    certificates.CERTIFICATE_DAYS = -1
    renew(self)
    certificates.CERTIFICATE_DAYS = 90
    certificates.Certifier._renew_own = renew
certificates.Certifier._renew_own = first_expired
"""
EAGER_NODE = "from barymesh_federation.node import process; process.RENEWAL_CHECK_SECONDS = 0"


def test_certificates_renew_themselves_also_after_they_have_expired(federation):
    federation.start_hub(fault=SHORT_LIVED_HUB)
    federation.stand(nodes=())
    age(federation, "ana", -30)
    age(federation, "a", -30)
    federation.start_node("a", fault=EAGER_NODE)
    until(lambda: "connected to the hub" in federation.log("a"))
    assert federation.questions("ana") == {}
    age(federation, "a", 0.001)
    until(lambda: not joining.is_due(federation.member("a")))
    for member in map(federation.member, ("ana", "a")):
        certificate = certificate_of(member)
        assert (certificate.not_valid_after_utc - certificate.not_valid_before_utc).days == 90
        assert certificate.public_key() == member.key.public_key()
