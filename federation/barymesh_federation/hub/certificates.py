"""The hub's own certificate, and those that it gives to members."""

import logging
import ssl
import time
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec

from barymesh_federation import keys
from barymesh_federation.errors import RefusedError
from barymesh_federation.hub.folder import AUTHORITY, HubFolder
from barymesh_proto.network import identity, key_files
from barymesh_proto.network.authority import Authority
from barymesh_proto.network.channels import split_address
from barymesh_proto.network.hosts import is_host_name
from barymesh_proto.network.requests import Request
from barymesh_proto.v1 import hub_pb2 as pb

log = logging.getLogger("barymesh.hub")

CERTIFICATE_DAYS = 90.0


class Certifier:
    def __init__(self, folder: HubFolder, address: str) -> None:
        """It makes the authority, if the folder has none."""
        self._folder = folder
        self._authority = Authority(folder.path / AUTHORITY)
        host = split_address(address)[0].lower()
        self._host = host if is_host_name(host) else None
        self._renew_own()

    def context(self) -> ssl.SSLContext:
        """For the next TLS handshake. A caller may show a certificate, or none."""
        if keys.is_due(self._own):
            self._renew_own()
        return self._context

    def answer(self, enrolment: pb.Enrolment) -> pb.Admission:
        reply = pb.Admission(authority=self._folder.authority, time=time.time())
        if not enrolment.request:
            return reply
        key = _proven_key(enrolment.request)
        party = self._folder.enrol(keys.encoded(key), enrolment.secret)
        home = self._folder.path / "certificates" / party.name
        self._authority.sign(home, Request(Path(), party.name, key), CERTIFICATE_DAYS)
        reply.certificate = (home / identity.CERTIFICATE_FILE).read_bytes()
        reply.party.CopyFrom(party)
        deed = "has joined" if enrolment.secret else "has a new certificate"
        log.info("%s %s, with the key %s", party.name, deed, keys.fingerprint(party.key))
        return reply

    def _renew_own(self) -> None:
        home = self._folder.path / "tls"
        self._authority.issue(home, keys.HUB, CERTIFICATE_DAYS, self._host)
        self._own = (home / identity.CERTIFICATE_FILE).read_bytes()
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.num_tickets = 0
        context.load_cert_chain(home / identity.CERTIFICATE_FILE, home / identity.KEY_FILE)
        context.load_verify_locations(home / identity.CA_FILE)
        context.verify_mode = ssl.CERT_OPTIONAL
        context.set_alpn_protocols(["h2"])
        self._context = context


def _proven_key(pem: bytes) -> ec.EllipticCurvePublicKey:
    try:
        request = x509.load_pem_x509_csr(pem)
        key = request.public_key()
        is_usual = isinstance(key, ec.EllipticCurvePublicKey) and key.curve.name == "secp256r1"
        if is_usual and request.is_signature_valid:
            assert isinstance(key, ec.EllipticCurvePublicKey)
            return key
    except key_files.UNREADABLE:
        pass
    raise RefusedError("the request is not signed by a key on P-256. Join with a new folder.")
