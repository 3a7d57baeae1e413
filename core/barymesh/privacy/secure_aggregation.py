"""Secure aggregation: masks that cancel in the total, from keys that pairs of sites share.

docs/security.md has the design. Every primitive is `cryptography`'s: X25519 for agreement,
HKDF-SHA256 for keys, and AES-256 in counter mode for the masks.
The library is imported when a masked job starts.
"""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence

import msgspec
import numpy as np
from msgspec.structs import replace

from barymesh.errors import DivergedError, PeerError
from barymesh.privacy.fixed_point import SCALAR_BYTES, Parcel
from barymesh.privacy.membership import Entry, Membership
from barymesh.privacy.vault import Vault

CARD_BYTES = 1 << 13
"""Room for one site's membership entry, with its key and a long chain of certificates."""

_ALL_PAIRS = 16
"""Up to this many sites, each shares a key with every other."""


def partners_of(sites: Sequence[str]) -> dict[str, list[str]]:
    """Who shares keys with whom: beyond `_ALL_PAIRS`, 2⌈log₂ m⌉ on a ring (Bell et al., 2020).

    The ring's order depends on all the names, and not on the graph: a hub is nobody special.
    """
    if len(sites) <= _ALL_PAIRS:
        return {name: [other for other in sites if other != name] for name in sites}
    salt = hashlib.sha256(json.dumps(sorted(sites)).encode()).digest()
    ring = sorted(sites, key=lambda name: hashlib.sha256(salt + name.encode()).digest())
    reach = (len(ring) - 1).bit_length()
    steps = [step for step in range(-reach, reach + 1) if step]
    return {name: [ring[(k + s) % len(ring)] for s in steps] for k, name in enumerate(ring)}


class Masks:
    """The masks of all the agents that one process holds, by row. A relay has none."""

    def __init__(self, entries: Mapping[int, Entry], vault: Vault | None) -> None:
        self._sites = {row: SiteMasks(entry, vault or Vault()) for row, entry in entries.items()}
        self.entries = {row: site.entry for row, site in self._sites.items()}
        """The entries that were given, each with its public key and a signature."""

    def meet(self, membership: Membership) -> None:
        """Agree on keys."""
        partners = partners_of(list(membership.entries))
        for site in self._sites.values():
            if membership.entries.get(site.entry.name) != site.entry:
                raise _swapped(site.entry.name)
            site.meet([membership.entries[name] for name in partners[site.entry.name]])

    def cover(self, row: int, number: int, parcel: Parcel, scalars: int, *, fits: bool) -> Parcel:
        site = self._sites.get(row)
        return site.cover(number, parcel, scalars, fits=fits) if site else parcel


class SiteMasks:
    def __init__(self, entry: Entry, vault: Vault) -> None:
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

        self._vault = vault
        secret = vault.keep("secret", lambda: X25519PrivateKey.generate().private_bytes_raw())
        self._private = X25519PrivateKey.from_private_bytes(secret)
        keyed = replace(entry, key=self._private.public_key().public_bytes_raw())
        # A signature is random, and a restarted agent must send what it sent before.
        proof = vault.keep("proof", lambda: vault.sign(self._statement(keyed)))
        self.entry = replace(keyed, proof=proof)
        self._own_key = vault.keep("own key", lambda: os.urandom(32))
        self._pair_keys: dict[str, bytes] = {}

    def _statement(self, entry: Entry) -> bytes:
        unsigned = replace(entry, proof=b"")
        return msgspec.json.encode(["barymesh mask key 1", self._vault.context, unsigned])

    def meet(self, partners: Sequence[Entry]) -> None:
        from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PublicKey
        from cryptography.hazmat.primitives.hashes import SHA256
        from cryptography.hazmat.primitives.kdf.hkdf import HKDF

        mine = self._statement(self.entry)
        for partner in partners:
            theirs = self._statement(partner)
            if not self._vault.vouches(partner.name, theirs, partner.proof):
                raise _swapped(partner.name)
            try:
                shared = self._private.exchange(X25519PublicKey.from_public_bytes(partner.key))
            except ValueError:
                raise _swapped(partner.name) from None
            pair = b"".join(sorted([mine, theirs]))
            self._pair_keys[partner.name] = HKDF(SHA256(), 32, salt=None, info=pair).derive(shared)

    def cover(self, number: int, parcel: Parcel, scalars: int, *, fits: bool) -> Parcel:
        """Mask the site's summands of sum number `number`, which has so many scalars."""
        words = len(parcel.words)
        if not fits:
            # The sum will be repeated. Had this site put in zeros, the two totals would differ
            # by exactly its vector.
            parcel = Parcel(parcel.scalars, _stream(self._own_key, number, 0, words).words)
        self._use_once(number, parcel)
        for name, key in self._pair_keys.items():
            mask = _stream(key, number, scalars, words)
            parcel = parcel + mask if self.entry.name < name else parcel - mask
        return parcel

    def _use_once(self, number: int, parcel: Parcel) -> None:
        """Two values under one mask give away their difference."""
        digest = hashlib.sha256(hex(parcel.scalars).encode())
        digest.update(parcel.words.data)
        if self._vault.keep(f"sum {number}", digest.digest) != digest.digest():
            raise DivergedError(
                f"sum {number} came out differently than before this agent restarted, and its "
                "mask is never used for two values: the libraries or the kind of CPU have changed"
            )


def _stream(key: bytes, number: int, scalars: int, words: int) -> Parcel:
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

    # The upper half of the counter is the sum's number, so no two sums share a block.
    counter = number.to_bytes(8, "big") + bytes(8)
    cipher = Cipher(algorithms.AES(key), modes.CTR(counter)).encryptor()
    head = cipher.update(bytes(scalars * SCALAR_BYTES))
    body = cipher.update(bytes(8 * words))
    return Parcel(int.from_bytes(head, "little"), np.frombuffer(body, "<u8"))


def _swapped(name: str) -> PeerError:
    return PeerError(
        f"the public key given for {name} is not one that {name} signed for this job: a member on "
        "the way swapped it. Nothing was sent under it. Find that member before you run again."
    )
