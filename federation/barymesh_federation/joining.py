"""Getting a certificate: the first with a token, and each later one with the same key."""

import os
import time
from pathlib import Path

from barymesh_federation import keys, member, stored
from barymesh_federation.dialling import call_hub
from barymesh_federation.errors import HubAwayError, RefusedError
from barymesh_federation.member import Member, MemberFile
from barymesh_federation.question import NAME
from barymesh_federation.tokens import Token
from barymesh_proto.errors import SetupError
from barymesh_proto.network import identity, key_files
from barymesh_proto.network.requests import make_request
from barymesh_proto.v1 import hub_pb2 as pb

_PATIENCE_SECONDS = 5.0
NEW_NODE_FILE = """\
# What this site offers, and on what terms. A running node follows changes of this file.
version: 1

# Questions reach only the datasets and the columns that are listed here. For example:
#   yields: {path: yields.csv, columns: [yield, year]}
#   labs: {sql: {url_env: LABS_URL, query: "select hb, age from labs"}, columns: [hb, age]}
#   scans: {kind: image, path: scans/*.nii.gz}
datasets:

# With `approve: auto`, questions need no `barymesh approve`. Optional: epsilon, budget.
policy: {approve: manual, min_sites: 3, min_rows: 10}
"""


def join(token: Token, folder: Path) -> Member:
    """Make a key in the folder, and get its certificate. It is safe to repeat after a crash."""
    earlier = Member.load(folder) if (folder / member.FILE).exists() else None
    if earlier and keys.authority_digest(earlier.authority) != token.authority:
        raise SetupError(
            f"{folder} belongs to {earlier.name} in another federation. Choose another."
        )
    authority = _authority_of(token)
    stored.make_folder(folder / member.KEYS)
    for name in (identity.CA_FILE, identity.CERTIFICATE_FILE):
        path = folder / member.KEYS / name
        key_files.check_replaceable(path, key_files.makes_own_key(path.parent))
    request = pb.Enrolment(request=_signing_request(folder), secret=token.secret)
    reply = call_hub(token.address, request, authority)
    party = reply.party
    if not NAME.fullmatch(party.name):
        raise RefusedError(f"the hub at {token.address} gave no usable name. Tell its organiser.")
    stored.write(folder / member.KEYS / identity.CA_FILE, authority)
    stored.write(folder / member.KEYS / identity.CERTIFICATE_FILE, reply.certificate)
    if not party.is_analyst and not os.path.lexists(folder / member.NODE_FILE):
        stored.write(folder / member.NODE_FILE, NEW_NODE_FILE.encode())
    stored.write(folder / member.FILE, MemberFile(party.name, party.is_analyst, token.address))
    return Member.load(folder)


def renew(who: Member) -> None:
    """Get a new certificate, also in place of one that has expired or was lost."""
    who.key  # noqa: B018 (a lost key must not be replaced by a new one)
    reply = call_hub(who.hub, pb.Enrolment(request=_signing_request(who.folder)), who.authority)
    stored.write(who.keys_folder / identity.CERTIFICATE_FILE, reply.certificate)


def is_due(who: Member) -> bool:
    path = who.keys_folder / identity.CERTIFICATE_FILE
    return key_files.parsed(path, keys.is_due) is not False


def _signing_request(folder: Path) -> bytes:
    """The hub takes only the key from it."""
    return make_request(folder / member.KEYS, "member").path.read_bytes()


def _authority_of(token: Token) -> bytes:
    """The secret is sent only to a hub that this authority vouches for."""
    end = time.monotonic() + _PATIENCE_SECONDS
    while True:
        try:
            offered = call_hub(token.address, pb.Enrolment(), None).authority
            break
        except HubAwayError:
            if time.monotonic() > end:
                raise
            time.sleep(0.5)
    if authority := keys.authority_with(token.authority, offered):
        return authority
    raise RefusedError(
        f"the server at {token.address} is not the hub that made this token, so the token was "
        "not sent. Ask the organiser for a new one."
    )
