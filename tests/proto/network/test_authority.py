import shutil
import subprocess

import pytest

from barymesh_proto.errors import SetupError
from barymesh_proto.network.authority import Authority, issue_all
from barymesh_proto.network.identity import load_keys
from tests.known import case
from tests.processes import Rig, barymesh, small_job


def test_the_command_makes_private_keys_and_renews_only_what_is_due(tmp_path):
    assert "Made 4" in barymesh("certs", case("far-pixels") / "job.yaml", "--out", tmp_path).stdout
    assert {path.stat().st_mode & 0o777 for path in tmp_path.rglob("*.key")} == {0o600}
    before = load_keys(tmp_path / "agents/agent-0", "agent-0.agent.barymesh")
    Authority(tmp_path / "authority").issue(tmp_path / "operator", "operator.barymesh", days=3)
    assert issue_all(tmp_path, ["agent-0", "agent-1", "new"]) == 2
    assert load_keys(tmp_path / "agents/agent-0") == before
    assert load_keys(tmp_path / "agents/new").authority == before.authority


@pytest.mark.parametrize(
    ("file", "complaint"),
    [("tls.key", "issued for another key"), ("ca.crt", "when checked against ca.crt")],
)
def test_files_that_do_not_belong_together(tmp_path, file, complaint):
    for name in "xy":
        Authority().issue(tmp_path / name, "a.agent.barymesh", 1)
    shutil.copy(tmp_path / "y" / file, tmp_path / "x")
    with pytest.raises(SetupError, match=complaint):
        load_keys(tmp_path / "x")


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs the openssl command")
def test_a_job_runs_on_certificates_from_openssl(tmp_path):
    def request(*arguments):
        common = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-days", "1"]
        subprocess.run([*common, *arguments], check=True, capture_output=True, cwd=tmp_path)

    with Rig(small_job(tmp_path, ["North_1.x", "01"]), tmp_path) as mesh:
        request("-subj", "/CN=ours", "-keyout", "ca.key", "-out", "ca.crt")
        parties = {f"agents/{name}": f"{name}.agent.barymesh" for name in mesh.job.names}
        for party, name in (parties | {"coordinator": "coordinator.barymesh"}).items():
            folder = mesh.certs / party
            request(
                *("-subj", "/CN=site", "-CA", "ca.crt", "-CAkey", "ca.key"),
                *("-addext", f"subjectAltName=DNS:{name}", "-addext", "basicConstraints=CA:FALSE"),
                *("-keyout", folder / "tls.key", "-out", folder / "tls.crt"),
            )
            shutil.copy(tmp_path / "ca.crt", folder)
        mesh.start()
        assert [code for code, *_ in mesh.ending().values()] == [0, 0]
