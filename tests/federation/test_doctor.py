"""`doctor` names each fault and its remedy, and node.yaml's own faults are plain."""

import shutil
import time

import pytest

from barymesh import InputError
from barymesh_federation import doctor, keys, stored
from barymesh_federation.joining import NEW_NODE_FILE
from barymesh_federation.node.config import NodeConfig, Policy, load_config
from tests.processes import free_address


def faults(folder):
    return {each.subject: each.words for each in doctor.examine(folder) if each.verdict == "FAULT"}


@pytest.fixture
def site(standing, tmp_path):
    """A copy of a site's folder, to spoil."""
    ignored = shutil.ignore_patterns("questions", "results")
    return shutil.copytree(standing.folder / "a", tmp_path / "a", ignore=ignored)


def test_sound_parties_have_no_faults(standing):
    subjects = [each.subject for each in doctor.examine(standing.folder / "a")]
    assert {"certificate", "clock", "proxy", "hub", "version", "dataset rows"} <= set(subjects)
    assert [faults(standing.folder / name) for name in ("a", "ana", "hub")] == [{}, {}, {}]


def test_a_wrong_clock_and_another_release(site, monkeypatch):
    monkeypatch.setattr(doctor, "time", type("Clock", (), {"time": lambda: time.time() + 7200}))
    monkeypatch.setattr(doctor, "version", lambda name: "9.9")
    found = faults(site)
    assert "120 minutes ahead of the hub's. Turn on time synchronisation" in found["clock"]
    assert "install the hub's release" in found["version"]


def test_a_hub_out_of_reach_and_a_proxy_that_is_not_named(standing, site, monkeypatch):
    path = site / "member.json"
    path.write_text(path.read_text().replace(standing.address, free_address()))
    assert "Check that it runs, and that the firewall lets calls out" in faults(site)["hub"]
    for name in ("grpc_proxy", "https_proxy", "http_proxy"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("BARYMESH_USE_PROXY", "1")
    assert "Set https_proxy" in faults(site)["proxy"]


def test_another_key_and_datasets_that_cannot_be_read(site):
    stored.write(site / "keys/tls.key", keys.private_pem(keys.new_key()))
    (site / "node.yaml").write_text(
        "datasets:\n"
        "  typo: {path: rows.csv, columns: [x, wieght]}\n"
        "  gone: {path: gone.csv, columns: [x]}\n"
        "  small: {path: rows.csv, columns: [x]}\n"
        "  scans: {path: scans/*.png}\n"
        "  labs: {sql: {url_env: NO_SUCH_URL, query: select 1}, columns: [x]}\n"
        "policy: {min_rows: 100}\n"
    )
    found = faults(site)
    assert "is not the one that joined. Restore it" in found["certificate"]
    assert 'has no column "wieght"' in found["dataset typo"]
    assert "gone.csv" in found["dataset gone"]
    assert "lower policy.min_rows" in found["dataset small"]
    assert "*.png" in found["dataset scans"]
    assert "NO_SUCH_URL is not set" in found["dataset labs"]


def test_a_new_node_yaml_has_the_defaults_and_takes_its_own_examples(tmp_path):
    (path := tmp_path / "node.yaml").write_text(NEW_NODE_FILE)
    assert load_config(path) == NodeConfig(
        policy=Policy(approve="manual", min_sites=3, min_rows=10)
    )
    examples = [line[2:] for line in NEW_NODE_FILE.splitlines(True) if line.startswith("#   ")]
    path.write_text(NEW_NODE_FILE.replace("datasets:\n", "datasets:\n" + "".join(examples)))
    assert list(load_config(path).datasets) == ["yields", "labs", "scans"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("datasets: {a: {path: a.csv}}", "datasets.a: list the `columns`"),
        ("datasets: {a: {path: a.csv.gz, kind: image}}", "a table is not of kind image"),
        ("datasets: {a: {columns: [x]}}", "either `path` or `sql`"),
        ("datasets: {../a: {path: a.csv, columns: [x]}}", "name it with up to 40 letters"),
        ("datasets: {a: {path: a.png, sheet: one}}", "`sheet` does not apply"),
        ("policy: {budget: 3}", "Give epsilon too"),
        ("policy: {approve: always}", "one of 'auto', 'manual'"),
        ("version: 2", "Upgrade it"),
    ],
)
def test_a_fault_of_node_yaml_is_named(tmp_path, text, message):
    (path := tmp_path / "node.yaml").write_text(text)
    with pytest.raises(InputError, match=f"node.yaml: .*{message}"):
        load_config(path)
