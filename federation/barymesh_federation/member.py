"""The folder that `barymesh join` makes, for a site or an analyst."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from barymesh_federation import keys, stored
from barymesh_proto.errors import SetupError
from barymesh_proto.network import identity, key_files
from barymesh_proto.v1 import hub_pb2 as pb

FILE = "member.json"
KEYS = "keys"
NODE_FILE = "node.yaml"


class MemberFile(stored.Stored):
    name: str
    is_analyst: bool
    hub: str


@dataclass(frozen=True)
class Member:
    folder: Path
    name: str
    is_analyst: bool
    hub: str
    """The hub's host:port."""

    @staticmethod
    def load(folder: Path) -> "Member":
        if (found := stored.read(folder / FILE, MemberFile)) is None:
            raise SetupError(
                f"{folder} is not a member's folder. Name the one that `barymesh join` made."
            )
        return Member(folder, found.name, found.is_analyst, found.hub)

    @staticmethod
    def site(folder: Path) -> "Member":
        if (member := Member.load(folder)).is_analyst:
            raise SetupError(
                f"{member.name} joined as an analyst, and only a site holds data and approves "
                "questions. Ask the organiser for a site's token."
            )
        return member

    @staticmethod
    def analyst(folder: Path) -> "Member":
        if not (member := Member.load(folder)).is_analyst:
            raise SetupError(
                f"{member.name} joined as a site, and only an analyst asks. Ask the organiser "
                "for a token from `barymesh invite --analyst`."
            )
        return member

    @property
    def keys_folder(self) -> Path:
        return self.folder / KEYS

    @cached_property
    def key(self) -> keys.PrivateKey:
        path = self.keys_folder / identity.KEY_FILE
        if not isinstance(key := key_files.private_key(path), keys.PrivateKey):
            raise SetupError(
                f"{path} cannot be read. Restore it; or have the organiser revoke {self.name} and "
                "invite it again."
            )
        return key

    @cached_property
    def authority(self) -> bytes:
        """The PEM certificate of the hub's authority."""
        path = self.keys_folder / identity.CA_FILE
        if not key_files.parsed(path, keys.authority_digest):
            raise SetupError(f"{path} cannot be read. Copy it from another member, or a backup.")
        return path.read_bytes()

    @property
    def party(self) -> pb.Party:
        key = keys.encoded(self.key.public_key())
        return pb.Party(name=self.name, is_analyst=self.is_analyst, key=key)
