"""What members do with their keys: sign, and encrypt to each other past the hub.

Every primitive is from the `cryptography` package.
"""

import hashlib
from datetime import UTC, datetime, timedelta
from typing import TypeVar

from cryptography import x509
from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives import hashes, hpke, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import PublicKeyTypes
from google.protobuf.message import DecodeError, Message

from barymesh_proto.errors import SetupError
from barymesh_proto.network import key_files
from barymesh_proto.v1 import hub_pb2 as pb

HUB = "hub.barymesh"
"""The name in the hub's certificate. It is never looked up."""

PrivateKey = ec.EllipticCurvePrivateKey
M = TypeVar("M", bound=Message)

_ECDSA = ec.ECDSA(hashes.SHA256())
_HPKE = hpke.Suite(hpke.KEM.P256, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_256_GCM)


class ForgedError(SetupError):
    """A message is not from the party that it names, or was changed on its way."""


def new_key() -> PrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def private_pem(key: PrivateKey) -> bytes:
    form = serialization.PrivateFormat.PKCS8
    return key.private_bytes(key_files.PEM, form, serialization.NoEncryption())


def encoded(key: PublicKeyTypes) -> bytes:
    """The form in which messages and files hold a public key."""
    return key.public_bytes(
        serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    )


def fingerprint(key: bytes) -> str:
    """The first 128 bits of a public key's SHA-256, for people to compare."""
    return hashlib.sha256(key).digest()[:16].hex("-", 2)


def authority_digest(pem: bytes) -> bytes:
    """What a federation is known by, in its tokens and its questions."""
    return x509.load_pem_x509_certificate(pem).fingerprint(hashes.SHA256())


def authority_with(digest: bytes, pem: bytes) -> bytes | None:
    """The first certificate in `pem` if it has this digest, without any that follow it."""
    try:
        if authority_digest(pem) == digest:
            return x509.load_pem_x509_certificate(pem).public_bytes(key_files.PEM)
    except key_files.UNREADABLE:
        pass
    return None


def sign(key: PrivateKey, message: Message) -> pb.Signed:
    body = message.SerializeToString()
    return pb.Signed(body=body, signature=key.sign(_statement(type(message), body), _ECDSA))


def verified(signed: pb.Signed, kind: type[M], signer: pb.Party) -> M:
    """The message, if `signer` signed it as one of this kind."""
    try:
        _public(signer).verify(signed.signature, _statement(kind, signed.body), _ECDSA)
        return kind.FromString(signed.body)
    except (InvalidSignature, DecodeError):
        raise ForgedError(
            f"the signature is not {signer.name}'s, so the message was changed on its way."
        ) from None


def encrypt(plain: bytes, reader: pb.Party, context: bytes) -> bytes:
    """Only `reader` can open it, and only with the same `context`."""
    return _HPKE.encrypt(plain, _public(reader), info=context)


def decrypt(sealed: bytes, key: PrivateKey, context: bytes) -> bytes:
    try:
        return _HPKE.decrypt(sealed, key, info=context)
    except (InvalidTag, ValueError):
        raise ForgedError("an encrypted message was changed on its way.") from None


def self_signed(key: PrivateKey, identity: str) -> bytes:
    """A PEM certificate for one name. Whoever trusts it trusts no other name with it."""
    now = datetime.now(UTC)
    subject = key_files.subject(identity)
    builder = x509.CertificateBuilder(
        issuer_name=subject,
        subject_name=subject,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(days=1),
        not_valid_after=now + timedelta(days=365),
    )
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName(identity)]), False)
    builder = builder.add_extension(x509.BasicConstraints(ca=False, path_length=None), True)
    builder = builder.add_extension(
        x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False
    )
    return builder.sign(key, hashes.SHA256()).public_bytes(key_files.PEM)


def only_for(pem: bytes, identity: str) -> bytes:
    """The first certificate in `pem`, if it holds this name alone and can sign for no other."""
    try:
        certificate = x509.load_pem_x509_certificate(pem)
        extension = certificate.extensions.get_extension_for_class
        names = list(extension(x509.SubjectAlternativeName).value)
        is_alone = names == [x509.DNSName(identity)]
        is_leaf = not extension(x509.BasicConstraints).value.ca
        if is_alone and is_leaf and certificate.subject == key_files.subject(identity):
            return certificate.public_bytes(key_files.PEM)
    except (x509.ExtensionNotFound, *key_files.UNREADABLE):
        pass
    raise ForgedError(f"the certificate for {identity} could pass for another site's.")


def is_due(pem: bytes) -> bool:
    """Whether a certificate is in the last third of its life, or past it."""
    certificate = x509.load_pem_x509_certificate(pem)
    end = certificate.not_valid_after_utc
    return end - datetime.now(UTC) < (end - certificate.not_valid_before_utc) / 3


def _statement(kind: type[Message], body: bytes) -> bytes:
    """The same key signs TLS handshakes and other messages, so each says what it is."""
    return str(kind.DESCRIPTOR.full_name).encode() + b"\0" + body


def _public(party: pb.Party) -> ec.EllipticCurvePublicKey:
    try:
        key = serialization.load_der_public_key(party.key)
    except key_files.UNREADABLE:
        key = None
    if not isinstance(key, ec.EllipticCurvePublicKey) or not isinstance(key.curve, ec.SECP256R1):
        raise ForgedError(f"the key of {party.name} is not one that barymesh makes.")
    return key
