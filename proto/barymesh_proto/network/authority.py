"""A small certificate authority for one job."""

import os
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from barymesh_proto.errors import SetupError
from barymesh_proto.network import identity

_PEM = serialization.Encoding.PEM
_CLOCK_SKEW = timedelta(hours=1)
_RENEW_WITHIN = timedelta(days=30)
_AUTHORITY_DAYS = 3650


class Authority:
    def __init__(self, folder: Path | None = None) -> None:
        """Use the authority in `folder`, making it if need be. With none, it is never stored."""
        if folder and (folder / identity.CA_FILE).exists():
            self._key, self._certificate = _read_authority(folder)
            return
        self._key = ec.generate_private_key(ec.SECP256R1())
        subject = _subject(f"barymesh authority {os.urandom(4).hex()}")
        self._certificate = (
            _builder(subject, subject, self._key, _AUTHORITY_DAYS)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_usage(signs_certificates=True), critical=True)
            .sign(self._key, hashes.SHA256())
        )
        if folder:
            _write(folder / "ca.key", _private_bytes(self._key), 0o600)
            _write(folder / identity.CA_FILE, self._certificate.public_bytes(_PEM), 0o644)

    def issue(self, folder: Path, name: str, days: float) -> None:
        """Write a new key and a certificate for the DNS name `name`."""
        key = ec.generate_private_key(ec.SECP256R1())
        purposes = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
        issuer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        certificate = (
            _builder(_subject(name[:64]), self._certificate.subject, key, days)
            .add_extension(x509.SubjectAlternativeName([x509.DNSName(name)]), critical=False)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_usage(signs_certificates=False), critical=True)
            .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
            .add_extension(issuer, critical=False)
            .sign(self._key, hashes.SHA256())
        )
        _write(folder / identity.KEY_FILE, _private_bytes(key), 0o600)
        _write(folder / identity.CERTIFICATE_FILE, certificate.public_bytes(_PEM), 0o644)
        _write(folder / identity.CA_FILE, self._certificate.public_bytes(_PEM), 0o644)

    def vouches_for(self, folder: Path, name: str) -> bool:
        """Whether the folder holds this authority's certificate for `name`, good for a month."""
        try:
            identity.load_keys(folder, name)
            pem = (folder / identity.CERTIFICATE_FILE).read_bytes()
            certificate = x509.load_pem_x509_certificate(pem)
            certificate.verify_directly_issued_by(self._certificate)
        except (SetupError, ValueError, InvalidSignature):
            return False
        return certificate.not_valid_after_utc > datetime.now(UTC) + _RENEW_WITHIN


def issue_all(
    out: Path, agents: Iterable[str], *, days: float = 365, keep_authority: bool = True
) -> int:
    """Fill `coordinator/`, `operator/` and `agents/NAME/`. Returns how many were (re)made."""
    authority = Authority(out / "authority" if keep_authority else None)
    parties = {out / "coordinator": identity.COORDINATOR, out / "operator": identity.OPERATOR}
    parties |= {out / "agents" / name: identity.agent_identity(name) for name in agents}
    due = {f: name for f, name in parties.items() if not authority.vouches_for(f, name)}
    for folder, name in due.items():
        authority.issue(folder, name, days)
    return len(due)


def _read_authority(folder: Path) -> tuple[ec.EllipticCurvePrivateKey, x509.Certificate]:
    remedy = "Restore it, or use a new folder and hand out new certificates to all."
    try:
        key = serialization.load_pem_private_key((folder / "ca.key").read_bytes(), None)
        certificate = x509.load_pem_x509_certificate((folder / identity.CA_FILE).read_bytes())
    except (OSError, ValueError, TypeError):
        raise SetupError(f"{folder}: ca.key or ca.crt cannot be read. {remedy}") from None
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise SetupError(f"{folder}: ca.key was not made by barymesh. {remedy}")
    if certificate.not_valid_after_utc < datetime.now(UTC):
        raise SetupError(f"{folder}: the authority has expired. Use a new folder.")
    return key, certificate


def _subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def _builder(
    subject: x509.Name, issuer: x509.Name, key: ec.EllipticCurvePrivateKey, days: float
) -> x509.CertificateBuilder:
    now = datetime.now(UTC)
    end = now + timedelta(days=days)
    return x509.CertificateBuilder(
        issuer_name=issuer,
        subject_name=subject,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=min(now, end) - _CLOCK_SKEW,
        not_valid_after=end,
    ).add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)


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


def _private_bytes(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def _write(path: Path, contents: bytes, mode: int) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
            file.write(contents)
    except OSError as error:
        raise SetupError(f"{path}: {error.strerror}. Choose a folder that you can write.") from None
