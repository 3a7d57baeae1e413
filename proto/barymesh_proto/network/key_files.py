"""Files of keys and certificates: which are barymesh's to replace, and writing them whole.

A file is known by its contents, so those of every release are recognised wherever they are copied.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.x509.oid import ExtensionOID, NameOID

from barymesh_files import replacing
from barymesh_proto.errors import SetupError
from barymesh_proto.network.identity import CERTIFICATE_FILE, KEY_FILE

PEM = serialization.Encoding.PEM
AUTHORITY_NAME = "barymesh authority"
OWN_KEY = x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, "barymesh site with its own key")
"""In the subject of a signing request, and of the certificate that answers it."""
UNREADABLE = (
    ValueError,
    TypeError,
    UnsupportedAlgorithm,
    x509.DuplicateExtension,
    x509.InvalidVersion,
    x509.UnsupportedGeneralNameType,
)

_MOST_BYTES = 1 << 16
_ISSUED_EXTENSIONS = [
    ExtensionOID.SUBJECT_KEY_IDENTIFIER,
    ExtensionOID.SUBJECT_ALTERNATIVE_NAME,
    ExtensionOID.BASIC_CONSTRAINTS,
    ExtensionOID.KEY_USAGE,
    ExtensionOID.EXTENDED_KEY_USAGE,
    ExtensionOID.AUTHORITY_KEY_IDENTIFIER,
]
_T = TypeVar("_T")


def parsed(path: Path, parse: Callable[[bytes], _T]) -> _T | None:
    """What a small, ordinary file holds, or None if it is missing or holds something else."""
    try:
        if path.is_file() and path.stat().st_size <= _MOST_BYTES:
            return parse(path.read_bytes())
    except (OSError, *UNREADABLE):
        pass
    return None


def private_key(path: Path) -> PrivateKeyTypes | None:
    return parsed(path, lambda pem: serialization.load_pem_private_key(pem, None))


def issued_certificate(folder: Path) -> x509.Certificate | None:
    """The folder's certificate, if barymesh wrote it."""

    def parse(pem: bytes) -> x509.Certificate | None:
        certificate = x509.load_pem_x509_certificate(pem)
        if [extension.oid for extension in certificate.extensions] != _ISSUED_EXTENSIONS:
            return None
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        subjects = [subject(name) for name in names.get_values_for_type(x509.DNSName)]
        subjects += [x509.Name([*each, OWN_KEY]) for each in subjects]
        is_ours = certificate.subject in subjects and certificate.public_bytes(PEM) == pem
        return certificate if is_ours else None

    return parsed(folder / CERTIFICATE_FILE, parse)


def holds_issued_key(folder: Path) -> bool:
    """Whether the folder's key was made by an authority, together with its certificate."""
    certificate = issued_certificate(folder)
    if certificate is None or OWN_KEY in certificate.subject:
        return False
    key = private_key(folder / KEY_FILE)
    return key is not None and key.public_key() == certificate.public_key()


def makes_own_key(folder: Path) -> bool:
    """Whether the folder is that of a site that has asked for a certificate, or been given one."""
    certificate = issued_certificate(folder)
    if certificate is not None and OWN_KEY in certificate.subject:
        return True
    return any(map(is_our_request, folder.glob("*.csr")))


def is_our_request(path: Path) -> bool:
    return bool(parsed(path, lambda pem: OWN_KEY in x509.load_pem_x509_csr(pem).subject))


def is_our_authority(path: Path) -> bool:
    """Whether the file holds the certificate of an authority that barymesh made, and no more."""

    def parse(pem: bytes) -> bool:
        certificate = x509.load_pem_x509_certificate(pem)
        name = certificate.subject.rfc4514_string()
        is_ours = re.fullmatch(f"CN={AUTHORITY_NAME} [0-9a-f]{{8}}", name) is not None
        return is_ours and certificate.public_bytes(PEM) == pem

    return bool(parsed(path, parse))


def check_replaceable(path: Path, is_ours: bool) -> None:
    """Refuse unless nothing is there, or a file of barymesh's. A link is always the user's."""
    if os.path.lexists(path) and (not is_ours or path.is_symlink()):
        raise SetupError(
            f"{path} is in the way, and barymesh does not know it for its own. "
            "Move it away, or choose another folder."
        )


def subject(name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name[:64])])


def write_key(path: Path, key: PrivateKeyTypes) -> None:
    """Write a key that only its owner can read."""
    pem = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    write(path, pem, 0o600)


def write(path: Path, contents: bytes | None, mode: int = 0o644) -> None:
    """Replace a file all at once, since half of one would not be recognised. None removes it."""
    try:
        if contents is None:
            path.unlink(missing_ok=True)
            return
        with replacing(path) as partial:
            partial.touch(mode)
            partial.write_bytes(contents)
    except OSError as error:
        raise SetupError(f"{path}: {error.strerror}. Choose a folder that you can write.") from None
