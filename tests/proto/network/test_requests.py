import shutil
import subprocess
import time

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from barymesh_proto.network.authority import issue_all
from barymesh_proto.network.identity import load_keys
from barymesh_proto.network.signatures import sign, vouches
from tests.commandline import quietly, refusal
from tests.processes import Rig, small_job

A = "a.agent.barymesh"
PEM = serialization.Encoding.PEM


@pytest.fixture
def job(tmp_path):
    return small_job(tmp_path, ["a", "b"])


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def request_for(path, *names, curve=None):
    builder = x509.CertificateSigningRequestBuilder(x509.Name.from_rfc4514_string("CN=x,O=Theirs"))
    builder = builder.add_extension(x509.SubjectAlternativeName(map(x509.DNSName, names)), False)
    builder = builder.add_extension(x509.BasicConstraints(ca=True, path_length=None), True)
    key = ec.generate_private_key(curve or ec.SECP256R1())
    path.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(PEM))
    return path


def test_a_site_gets_a_certificate_and_keeps_its_key(tmp_path, job):
    site, out = tmp_path / "site", tmp_path / "out"
    asked = quietly("certs", "--request", "a", "--out", site)
    key = (site / "tls.key").read_bytes()
    assert (site / "tls.key").stat().st_mode & 0o777 == 0o600
    signed = quietly("certs", job, "--sign", site / "a.csr", "--out", out, "--days", 40)
    assert asked.splitlines()[1].split()[-1] in signed
    assert "Missing or soon to expire: b." in signed
    assert not list((out / "agents").rglob("*.key"))

    shutil.copytree(out / "agents/a", site, dirs_exist_ok=True)
    keys = load_keys(site, A)
    assert keys.expires == pytest.approx(time.time() + 40 * 86400, abs=300)
    assert vouches(load_keys(out / "operator"), A, b"said", sign(keys, b"said"))
    assert quietly("certs", "--request", "a", "--out", site) == asked
    assert (site / "tls.key").read_bytes() == key


def test_a_signed_certificate_is_never_swapped_for_a_key_of_the_authoritys(tmp_path, job):
    out = tmp_path / "out"
    quietly("certs", job, "--out", out)
    assert "made by the authority" in refusal("certs", "--request", "a", "--out", out / "agents/a")
    quietly("certs", job, "--sign", request_for(tmp_path / "r", A), "--out", out, "--days", 1)
    signed = contents(out / "agents/a")
    assert sorted(path.name for path in signed) == ["ca.crt", "tls.crt"]
    assert "soon to expire: a." in quietly("certs", job, "--out", out)
    shutil.rmtree(out / "authority")
    assert "Made 3" in quietly("certs", job, "--out", out)
    assert contents(out / "agents/a") == signed


def test_only_the_name_and_the_key_are_taken(tmp_path, job):
    request = request_for(tmp_path / "r", "operator.barymesh", A)
    quietly("certs", job, "--sign", request, "--out", tmp_path / "out")
    certificate = x509.load_pem_x509_certificate((tmp_path / "out/agents/a/tls.crt").read_bytes())
    extension = certificate.extensions.get_extension_for_class
    assert list(extension(x509.SubjectAlternativeName).value) == [x509.DNSName(A)]
    assert not extension(x509.BasicConstraints).value.ca
    assert "Theirs" not in certificate.subject.rfc4514_string()


def test_a_bad_request_is_refused_and_nothing_is_written(tmp_path, job):
    good = request_for(tmp_path / "good", A)
    encoded = x509.load_pem_x509_csr(good.read_bytes()).public_bytes(serialization.Encoding.DER)
    changed = x509.load_der_x509_csr(encoded.replace(b"a.agent", b"b.agent"))
    (tmp_path / "changed").write_bytes(changed.public_bytes(PEM))
    bad = {
        tmp_path / "changed": "signature is wrong",
        tmp_path / "absent": "is missing",
        job: "not a PEM signing request",
        request_for(tmp_path / "1", "c.agent.barymesh"): "one agent of the job",
        request_for(tmp_path / "2", "coordinator.barymesh"): "one agent of the job",
        request_for(tmp_path / "3", A, "b.agent.barymesh"): "one agent of the job",
        request_for(tmp_path / "4", A): "different keys",
        request_for(tmp_path / "5", A, curve=ec.SECP224R1()): "its key is not",
    }
    out = tmp_path / "out"
    for path, complaint in bad.items():
        assert complaint in refusal("certs", job, "--sign", good, path, "--out", out)
    assert "safe name" in refusal("certs", "--request", "../a", "--out", out)
    assert "give a job or --request" in refusal("certs", "--out", out)
    assert not out.exists()


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs the openssl command")
def test_a_request_from_openssl(tmp_path, job):
    command = f"openssl req -newkey rsa:2048 -nodes -keyout tls.key -subj /CN={A} -out a.csr"
    subprocess.run(command.split(), check=True, capture_output=True, cwd=tmp_path)
    quietly("certs", job, "--sign", tmp_path / "a.csr", "--out", tmp_path / "out")
    shutil.copytree(tmp_path / "out/agents/a", tmp_path, dirs_exist_ok=True)
    assert load_keys(tmp_path).identities == (A,)


@pytest.mark.parametrize("after_a_run", [False, True])
@pytest.mark.parametrize(
    "name", ["authority/ca.key", "agents/b/tls.key", "agents/b/tls.crt", "operator/ca.crt"]
)
def test_a_users_own_file_is_never_replaced(tmp_path, job, name, after_a_run):
    out = tmp_path / "out"
    issue_all(tmp_path / "other", "b")
    if after_a_run:
        issue_all(out, "ab", days=1)
    own = (tmp_path / "other" / name).read_bytes()
    (out / name).parent.mkdir(parents=True, exist_ok=True)
    (out / name).write_bytes(own if name.endswith(".key") else own + own)
    before = contents(out)
    assert str((out / name).parent) in refusal("certs", job, "--out", out)
    assert contents(out) == before


def test_agents_keys_can_be_left_to_them(tmp_path):
    assert issue_all(tmp_path, "ab", agent_keys=False) == 2
    assert not (tmp_path / "agents").exists()


def test_a_masked_job_runs_on_keys_that_the_sites_made(tmp_path):
    job = small_job(tmp_path, privacy={"masked": True})
    with Rig(job, tmp_path) as mesh:
        for name in "abc":
            folder = mesh.certs / "agents" / name
            shutil.rmtree(folder)
            quietly("certs", "--request", name, "--out", folder)
        quietly("certs", job, "--sign", *mesh.certs.rglob("*.csr"), "--out", mesh.certs)
        mesh.start()
        assert [code for code, *_ in mesh.ending().values()] == [0, 0, 0]
