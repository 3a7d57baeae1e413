"""Statements signed with a party's certificate, which hold up when others pass them on.

A proof is a row of parts, each after its length in two bytes: the signature, then the signer's
certificate and its intermediates in DER.
"""

from collections.abc import Sequence
from datetime import UTC, datetime

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, padding, rsa

from barymesh_proto.errors import SetupError
from barymesh_proto.network.identity import CERTIFICATE_FILE, KEY_FILE, Keys

MAX_PROOF_BYTES = 5000
# The same key signs TLS handshakes, so nothing signed here may be mistaken for one.
_CONTEXT = b"barymesh signed statement 1\0"
_PSS = padding.PSS(padding.MGF1(hashes.SHA256()), padding.PSS.DIGEST_LENGTH)
_ECDSA = ec.ECDSA(hashes.SHA256())
_MAY_BE_CRITICAL = (
    x509.BasicConstraints,
    x509.CertificatePolicies,
    x509.ExtendedKeyUsage,
    x509.KeyUsage,
    x509.NameConstraints,
    x509.SubjectAlternativeName,
)
_UNREADABLE = (
    ValueError,
    TypeError,
    KeyError,
    UnsupportedAlgorithm,
    x509.DuplicateExtension,
    x509.ExtensionNotFound,
    x509.InvalidVersion,
    x509.UnsupportedGeneralNameType,
)


def sign(keys: Keys, statement: bytes) -> bytes:
    """A proof that the holder of `keys` made `statement`: a signature, and the chain behind it."""
    key = serialization.load_pem_private_key(keys.key, None)
    message = _CONTEXT + statement
    if isinstance(key, ec.EllipticCurvePrivateKey):
        signature = key.sign(message, _ECDSA)
    elif isinstance(key, rsa.RSAPrivateKey):
        signature = key.sign(message, _PSS, hashes.SHA256())
    elif isinstance(key, ed25519.Ed25519PrivateKey | ed448.Ed448PrivateKey):
        signature = key.sign(message)
    else:
        raise SetupError(f"{KEY_FILE} cannot sign. Use an EC, RSA or Ed25519 key.")
    own, *issuers = x509.load_pem_x509_certificates(keys.certificate)
    issuers += x509.load_pem_x509_certificates(keys.authority)
    # Others need the intermediates, wherever this party keeps them, but have the root.
    chain = [own]
    while above := [c for c in issuers if c not in chain and _issued(c, chain[-1])]:
        if above[0].subject == above[0].issuer:
            break
        chain.append(above[0])
    parts = [signature, *(c.public_bytes(serialization.Encoding.DER) for c in chain)]
    size = sum(2 + len(part) for part in parts)
    if size > MAX_PROOF_BYTES:
        raise SetupError(
            f"{CERTIFICATE_FILE} with its intermediates and a signature takes {size} bytes, and "
            f"a message has room for {MAX_PROOF_BYTES}. Use a shorter chain, or EC keys."
        )
    return b"".join(len(part).to_bytes(2) + part for part in parts)


def vouches(keys: Keys, identity: str, statement: bytes, proof: bytes) -> bool:
    """Whether `proof` shows that `identity`, certified by the authority in `keys`, said this."""
    if len(proof) > MAX_PROOF_BYTES:
        return False
    try:
        signature, *encoded = _parts(proof)
        signer, *intermediates = map(x509.load_der_x509_certificate, encoded)
        names = signer.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        if identity not in names.get_values_for_type(x509.DNSName):
            return False
        _verify(signer, signature, _CONTEXT + statement)
        trusted = x509.load_pem_x509_certificates(keys.authority)
        return _leads_to(trusted, [signer, *intermediates], identity)
    except (InvalidSignature, *_UNREADABLE):
        return False


def _parts(proof: bytes) -> list[bytes]:
    parts = []
    while proof:
        end = 2 + int.from_bytes(proof[:2])
        if end > len(proof):
            raise ValueError("the proof is cut short")
        parts.append(proof[2:end])
        proof = proof[end:]
    return parts


def _verify(signer: x509.Certificate, signature: bytes, message: bytes) -> None:
    key = signer.public_key()
    if isinstance(key, ec.EllipticCurvePublicKey):
        key.verify(signature, message, _ECDSA)
    elif isinstance(key, rsa.RSAPublicKey):
        key.verify(signature, message, _PSS, hashes.SHA256())
    elif isinstance(key, ed25519.Ed25519PublicKey | ed448.Ed448PublicKey):
        key.verify(signature, message)
    else:
        raise InvalidSignature


def _leads_to(
    trusted: Sequence[x509.Certificate], chain: Sequence[x509.Certificate], identity: str
) -> bool:
    """Whether `chain`, signer first, reaches a trusted certificate by links that are all good.

    `x509.verification` holds chains to the web's profile, and so refuses many that TLS accepts
    from a private authority.
    """
    for depth, certificate in enumerate(chain):
        if not _in_force(certificate):
            return False
        if certificate in trusted:
            return True
        # A root of version 1 has no extensions to say that it is one.
        if any(c.version is x509.Version.v1 and _issued(c, certificate) for c in trusted):
            return True
        issuers = [
            issuer
            for issuer in (*trusted, *chain[depth + 1 : depth + 2])
            if _issued(issuer, certificate) and _may_issue(issuer, depth, identity)
        ]
        if any(issuer in trusted for issuer in issuers):
            return True
        if not issuers:
            return False
    return False


def _issued(issuer: x509.Certificate, certificate: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
    except (InvalidSignature, *_UNREADABLE):
        return False
    return _in_force(issuer)


def _in_force(certificate: x509.Certificate) -> bool:
    extensions = certificate.extensions
    if any(e.critical and not isinstance(e.value, _MAY_BE_CRITICAL) for e in extensions):
        return False
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def _may_issue(issuer: x509.Certificate, authorities_below: int, identity: str) -> bool:
    is_authority = False
    for extension in issuer.extensions:
        rule = extension.value
        if isinstance(rule, x509.BasicConstraints):
            too_deep = rule.path_length is not None and authorities_below > rule.path_length
            is_authority = rule.ca and not too_deep
        elif isinstance(rule, x509.KeyUsage):
            if not rule.key_cert_sign:
                return False
        elif isinstance(rule, x509.NameConstraints) and not _permits(rule, identity):
            return False
    return is_authority


def _permits(rule: x509.NameConstraints, identity: str) -> bool:
    def matches(subtrees: Sequence[x509.GeneralName] | None) -> list[bool]:
        domains = [name.value.lower() for name in subtrees or () if isinstance(name, x509.DNSName)]
        return [not d or f".{identity}".endswith("." + d.removeprefix(".")) for d in domains]

    permitted = matches(rule.permitted_subtrees)
    return (not permitted or any(permitted)) and not any(matches(rule.excluded_subtrees))
