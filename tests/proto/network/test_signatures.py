import random
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from barymesh_proto.network.authority import issue_all
from barymesh_proto.network.identity import Keys, load_keys
from barymesh_proto.network.signatures import sign, vouches

A, B = "a.agent.barymesh", "b.agent.barymesh"
PEM = serialization.Encoding.PEM
KINDS = {
    "ec": lambda: ec.generate_private_key(ec.SECP384R1()),
    "rsa": lambda: rsa.generate_private_key(65537, 2048),
    "ed25519": ed25519.Ed25519PrivateKey.generate,
}
CA = x509.BasicConstraints(ca=True, path_length=None)


@dataclass
class Party:
    key: object
    certificate: x509.Certificate


def party(issuer, *extensions, kind="ec", days=1):
    key = KINDS[kind]()
    name = x509.Name.from_rfc4514_string(f"CN={x509.random_serial_number()}")
    now = datetime.now(UTC)
    above = issuer.certificate.subject if issuer else name
    builder = x509.CertificateBuilder(
        above, name, key.public_key(), 1, now - timedelta(9), now + timedelta(days)
    )
    for extension in extensions:
        builder = builder.add_extension(extension, critical=True)
    digest = None if kind == "ed25519" else hashes.SHA256()
    return Party(key, builder.sign(issuer.key if issuer else key, digest))


def named(name):
    return x509.SubjectAlternativeName([x509.DNSName(name)])


def keys_of(root, *chain):
    private = serialization.PrivateFormat.PKCS8
    key = chain[0].key.private_bytes(PEM, private, serialization.NoEncryption())
    certificates = b"".join(link.certificate.public_bytes(PEM) for link in chain)
    return Keys(root.certificate.public_bytes(PEM), certificates, key, ())


def accepted(root, *chain):
    keys = keys_of(root, *chain)
    return vouches(keys, A, b"said", sign(keys, b"said"))


def test_a_proof_holds_for_one_name_statement_and_authority(tmp_path):
    issue_all(tmp_path / "ours", "ab")
    issue_all(tmp_path / "theirs", "a")
    a, b, stranger = (
        load_keys(tmp_path / folder)
        for folder in ("ours/agents/a", "ours/agents/b", "theirs/agents/a")
    )
    proof = sign(a, b"said")
    assert vouches(b, A, b"said", proof)
    assert not vouches(b, B, b"said", proof)
    assert not vouches(b, A, b"other", proof)
    assert not vouches(b, A, b"said", sign(stranger, b"said"))

    draw = random.Random(0)
    damaged = [proof[:n] for n in range(len(proof))] + [proof + b"\0", draw.randbytes(900)]
    for at in range(len(proof)):
        damaged.append(proof[:at] + bytes([proof[at] ^ 0x10]) + proof[at + 1 :])
    assert not any(vouches(b, A, b"said", each) for each in damaged)


@pytest.mark.parametrize("kind", KINDS)
def test_own_certificates_with_intermediates(kind):
    root = party(None, CA, kind=kind)
    upper = party(root, CA, kind=kind)
    lower = party(upper, CA, kind=kind)
    leaf = party(lower, named(A), kind=kind)
    assert accepted(root, leaf, upper, root, lower)
    assert not accepted(root, leaf, lower)


def test_every_link_of_a_chain_is_checked():
    root = party(None, CA)

    def through(*extensions, days=1):
        middle = party(root, *extensions, days=days)
        return accepted(root, party(middle, named(A)), middle)

    assert through(CA, x509.NameConstraints([x509.DNSName("agent.barymesh")], None))
    assert not through(CA, x509.NameConstraints([x509.DNSName("example.org")], None))
    assert not through(CA, x509.NameConstraints(None, [x509.DNSName(A)]))
    assert not through(CA, days=-1)
    assert not through(named(B))
    assert not through(x509.BasicConstraints(ca=False, path_length=None))
    assert not accepted(root, party(root, named(A), days=-1))
    assert not accepted(root, party(root, named("*.agent.barymesh")))
    shallow = party(None, x509.BasicConstraints(ca=True, path_length=0))
    middle = party(shallow, CA)
    assert not accepted(shallow, party(middle, named(A)), middle)
