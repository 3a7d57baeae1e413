"""A small certificate authority for one job."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

from barymesh_proto.errors import SetupError
from barymesh_proto.network import identity, key_files
from barymesh_proto.network.hosts import certified_host, check_hosts
from barymesh_proto.network.requests import PublicKey, Request

_AUTHORITY_KEY_FILE = "ca.key"
_CLOCK_SKEW = timedelta(hours=1)
_RENEW_WITHIN = timedelta(days=30)
_AUTHORITY_DAYS = 3650


class Authority:
    """Signs certificates. It replaces only files that barymesh wrote."""

    def __init__(self, folder: Path | None = None) -> None:
        """Use the authority in `folder`, making it if need be. With none, it is never stored."""
        if folder and os.path.lexists(folder / identity.CA_FILE):
            self._key, self._certificate = _read_authority(folder)
            return
        self._key = ec.generate_private_key(ec.SECP256R1())
        subject = key_files.subject(f"{key_files.AUTHORITY_NAME} {os.urandom(4).hex()}")
        self._certificate = (
            _builder(subject, subject, self._key.public_key(), _AUTHORITY_DAYS)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_usage(signs_certificates=True), critical=True)
            .sign(self._key, hashes.SHA256())
        )
        if folder:
            self.store(folder)

    def issue(self, folder: Path, name: str, days: float, host: str | None = None) -> None:
        """Write a new key and a certificate for the DNS name `name`, and for `host`."""
        self.check_room(folder, for_key=True)
        key = ec.generate_private_key(ec.SECP256R1())
        # Only its certificate marks a key as ours. So remove the key first, and write it last.
        key_files.write(folder / identity.KEY_FILE, None)
        self._certify(folder, key_files.subject(name), [name, host], key.public_key(), days)
        key_files.write_key(folder / identity.KEY_FILE, key)

    def sign(self, folder: Path, request: Request, days: float, host: str | None = None) -> None:
        """Write a certificate for a site's own key, in place of any that barymesh made."""
        self.check_room(folder, for_key=False)
        former = key_files.issued_certificate(folder)
        if former and former.public_key() != request.key and key_files.holds_issued_key(folder):
            key_files.write(folder / identity.KEY_FILE, None)
        name = identity.agent_identity(request.agent)
        subject = x509.Name([*key_files.subject(name), key_files.OWN_KEY])
        self._certify(folder, subject, [name, host], request.key, days)

    def vouches_for(self, folder: Path, name: str) -> bool:
        """Whether the folder holds this authority's certificate for `name`, good for a month."""
        try:
            if not key_files.makes_own_key(folder):
                identity.load_keys(folder, name)
            pem = (folder / identity.CERTIFICATE_FILE).read_bytes()
            certificate = x509.load_pem_x509_certificate(pem)
            certificate.verify_directly_issued_by(self._certificate)
        except (SetupError, OSError, ValueError, InvalidSignature):
            return False
        return certificate.not_valid_after_utc > datetime.now(UTC) + _RENEW_WITHIN

    def store(self, folder: Path) -> None:
        key_files.check_replaceable(folder / _AUTHORITY_KEY_FILE, is_ours=False)
        key_files.write_key(folder / _AUTHORITY_KEY_FILE, self._key)
        key_files.write(folder / identity.CA_FILE, self._pem)

    @property
    def _pem(self) -> bytes:
        return self._certificate.public_bytes(key_files.PEM)

    def _is_in(self, folder: Path) -> bool:
        return key_files.parsed(folder / identity.CA_FILE, bytes) == self._pem

    def check_room(self, folder: Path, *, for_key: bool) -> None:
        if for_key:
            if key_files.makes_own_key(folder):
                raise SetupError(
                    f"{folder} is for a site that makes its own key. Sign its request with "
                    "`barymesh certs JOB --sign`, or move the folder away."
                )
            is_ours = key_files.holds_issued_key(folder)
            key_files.check_replaceable(folder / identity.KEY_FILE, is_ours)
        is_ours = key_files.issued_certificate(folder) is not None
        key_files.check_replaceable(folder / identity.CERTIFICATE_FILE, is_ours)
        if not self._is_in(folder):
            trusted = folder / identity.CA_FILE
            key_files.check_replaceable(trusted, key_files.is_our_authority(trusted))

    def _certify(
        self, folder: Path, subject: x509.Name, names: list[str | None], key: PublicKey, days: float
    ) -> None:
        dns_names = [x509.DNSName(name) for name in names if name]
        purposes = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        # `key_files` knows our certificates by these extensions, in this order.
        certificate = (
            _builder(subject, self._certificate.subject, key, days)
            .add_extension(x509.SubjectAlternativeName(dns_names), critical=False)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_usage(signs_certificates=False), critical=True)
            .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
            .add_extension(issuer, critical=False)
            .sign(self._key, hashes.SHA256())
        )
        key_files.write(folder / identity.CERTIFICATE_FILE, certificate.public_bytes(key_files.PEM))
        if not self._is_in(folder):
            key_files.write(folder / identity.CA_FILE, self._pem)


def issue_all(
    out: Path,
    agents: Iterable[str],
    *,
    days: float = 365,
    keep_authority: bool = True,
    agent_keys: bool = True,
    requests: Sequence[Request] = (),
    hosts: Mapping[str, str] | None = None,
) -> int:
    """Fill `coordinator/`, `operator/` and `agents/NAME/`. Returns how many were (re)made.

    An agent is given a key unless `agent_keys` is false, or it has sent a request, now or before.
    `hosts` is by folder, as `agents/NAME`, and renewals keep them. If any file is in the way,
    nothing is written.
    """
    home = out / "authority"
    is_stored = keep_authority and os.path.lexists(home / identity.CA_FILE)
    authority = Authority(home if is_stored else None)
    asked = {out / "agents" / request.agent: request for request in requests}
    parties = {out / "coordinator": identity.COORDINATOR, out / "operator": identity.OPERATOR}
    for agent in agents if agent_keys else ():
        folder = out / "agents" / agent
        if folder not in asked and not key_files.makes_own_key(folder):
            parties[folder] = identity.agent_identity(agent)
    wanted = {out / party: host.lower() for party, host in (hosts or {}).items()}
    check_hosts(out, wanted)
    moved = {folder for folder, host in wanted.items() if certified_host(folder) != host}
    if unsigned := moved - parties.keys() - asked.keys():
        raise SetupError(
            f"{min(unsigned)}: its site makes its own key, so a new host needs its request. Sign "
            "that again with `barymesh certs JOB --sign REQUEST --host NAME=HOST`."
        )
    due = {
        f: name for f, name in parties.items() if f in moved or not authority.vouches_for(f, name)
    }
    for folder in (*due, *asked):
        authority.check_room(folder, for_key=folder in due)
    if keep_authority and not is_stored:
        authority.store(home)
    for folder, name in due.items():
        authority.issue(folder, name, days, wanted.get(folder) or certified_host(folder))
    for folder, request in asked.items():
        authority.sign(folder, request, days, wanted.get(folder) or certified_host(folder))
    return len(due) + len(asked)


def awaited(out: Path, agents: Iterable[str]) -> list[str]:
    """After `issue_all`: the agents that lack a certificate that is good for another month."""
    authority = Authority(out / "authority")
    return [
        agent
        for agent in agents
        if not authority.vouches_for(out / "agents" / agent, identity.agent_identity(agent))
    ]


def _read_authority(folder: Path) -> tuple[ec.EllipticCurvePrivateKey, x509.Certificate]:
    remedy = "Restore it, or use a new folder and hand out new certificates to all."
    try:
        key = serialization.load_pem_private_key((folder / _AUTHORITY_KEY_FILE).read_bytes(), None)
        certificate = x509.load_pem_x509_certificate((folder / identity.CA_FILE).read_bytes())
    except (OSError, ValueError, TypeError):
        raise SetupError(f"{folder}: ca.key or ca.crt cannot be read. {remedy}") from None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise SetupError(f"{folder}: ca.key was not made by barymesh. {remedy}")
    if key.public_key() != certificate.public_key():
        raise SetupError(f"{folder}: ca.key is not the key of ca.crt. {remedy}")
    if certificate.not_valid_after_utc < datetime.now(UTC):
        raise SetupError(f"{folder}: the authority has expired. Use a new folder.")
    return key, certificate


def _builder(
    subject: x509.Name, issuer: x509.Name, key: PublicKey, days: float
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    end = now + timedelta(days=days)
    return x509.CertificateBuilder(
        issuer_name=issuer,
        subject_name=subject,
        public_key=key,
        serial_number=x509.random_serial_number(),
        not_valid_before=min(now, end) - _CLOCK_SKEW,
        not_valid_after=end,
    ).add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)


def _usage(*, signs_certificates: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=True,
        key_cert_sign=signs_certificates,
        crl_sign=signs_certificates,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
