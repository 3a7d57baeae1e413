"""Signing requests, by which a site gets a certificate for a key that never leaves it."""

import hashlib
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import NameOID

from barymesh_proto.errors import SetupError
from barymesh_proto.network import identity, key_files

PublicKey = ec.EllipticCurvePublicKey | rsa.RSAPublicKey

_USABLE_KEYS = "EC on P-256 or P-384, or RSA of 2,048 bits or more"


@dataclass(frozen=True)
class Request:
    """All that is taken from a signing request."""

    path: Path
    agent: str
    key: PublicKey

    @property
    def fingerprint(self) -> str:
        """The key's SHA-256, for the site and the authority to compare by another channel."""
        info = serialization.PublicFormat.SubjectPublicKeyInfo
        return hashlib.sha256(self.key.public_bytes(serialization.Encoding.DER, info)).hexdigest()


def make_request(folder: Path, agent: str) -> Request:
    """Write `AGENT.csr` for the folder's key, which is made if there is none."""
    path = folder / f"{agent}.csr"
    key_path = folder / identity.KEY_FILE
    key_files.check_replaceable(path, key_files.is_our_request(path))
    if key_files.holds_issued_key(folder):
        raise SetupError(
            f"{key_path} was made by the authority, so it is not this site's alone. "
            "Choose an empty folder, or move it away."
        )
    if not os.path.lexists(key_path):
        key_files.write_key(key_path, ec.generate_private_key(ec.SECP256R1()))
    key = key_files.private_key(key_path)
    public = _usable(key.public_key()) if key else None
    if public is None:
        raise SetupError(
            f"{key_path} is not an unencrypted PEM key that will do ({_USABLE_KEYS}). "
            "Choose an empty folder, or move it away."
        )
    assert isinstance(key, ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey)
    name = identity.agent_identity(agent)
    request = (
        x509.CertificateSigningRequestBuilder()
        .subject_name(x509.Name([*key_files.subject(name), key_files.OWN_KEY]))
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(name)]), critical=False)
        .sign(key, hashes.SHA256())
    )
    key_files.write(path, request.public_bytes(key_files.PEM))
    return Request(path, agent, public)


def read_requests(paths: Iterable[Path], agents: Iterable[str]) -> list[Request]:
    """Check that each request is signed by its own key, and is the only one for one of `agents`."""
    by_identity = {identity.agent_identity(agent): agent for agent in agents}
    found: dict[str, Request] = {}
    for path in paths:
        request = _read(path, by_identity)
        first = found.setdefault(request.agent, request)
        if first.key != request.key:
            raise SetupError(
                f"{first.path} and {path} both ask to be {request.agent}, with different keys. "
                "Ask the site which is its own."
            )
    return list(found.values())


def _read(path: Path, by_identity: dict[str, str]) -> Request:
    remedy = "The site makes one with `barymesh certs --request NAME --out DIR`."
    contents = key_files.parsed(path, _contents)
    if contents is None:
        raise SetupError(f"{path} is missing, or is not a PEM signing request. {remedy}")
    is_signed, names, key = contents
    if not is_signed:
        raise SetupError(f"{path}: its signature is wrong, so it was changed on its way. {remedy}")
    if key is None:
        raise SetupError(f"{path}: its key is not {_USABLE_KEYS}. {remedy}")
    agents = {by_identity[name] for name in names if name in by_identity}
    if len(agents) != 1:
        asked = ", ".join(ascii(name[:100]) for name in names[:5]) or "no name"
        raise SetupError(
            f"{path} asks for {asked}, and must name exactly one agent of the job, as "
            f"{identity.agent_identity('NAME')}. {remedy}"
        )
    return Request(path, agents.pop(), key)


def _contents(pem: bytes) -> tuple[bool, list[str], PublicKey | None]:
    request = x509.load_pem_x509_csr(pem)
    try:
        listed = request.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        names = listed.get_values_for_type(x509.DNSName)
    except x509.ExtensionNotFound:
        names = [str(a.value) for a in request.subject.get_attributes_for_oid(NameOID.COMMON_NAME)]
    return request.is_signature_valid, names, _usable(request.public_key())


def _usable(key: object) -> PublicKey | None:
    if isinstance(key, ec.EllipticCurvePublicKey):
        return key if isinstance(key.curve, ec.SECP256R1 | ec.SECP384R1) else None
    return key if isinstance(key, rsa.RSAPublicKey) and key.key_size >= 2048 else None
