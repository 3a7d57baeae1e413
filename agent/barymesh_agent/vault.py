"""A real agent's vault: one private file for each epoch, and the site's certificate."""

import hashlib
import json
import os
from contextlib import suppress
from pathlib import Path

from barymesh.errors import InputError
from barymesh.privacy.vault import Vault
from barymesh_files import sync_folder
from barymesh_proto.network.identity import agent_identity
from barymesh_proto.network.keyring import Keyring

_PREFIX = "masks-"
_HEAD = b"barymesh masks 1\n"


class DiskVault(Vault):
    """Each slot is a line of JSON, synced before its contents are used."""

    def __init__(self, folder: Path, context: str, keyring: Keyring | None) -> None:
        super().__init__(context)
        self._keyring = keyring
        self.path = folder / f"{_PREFIX}{hashlib.sha256(context.encode()).hexdigest()[:16]}"
        self._length = 0
        """Of the file's whole lines. One that a crash cut short was never used."""
        with suppress(FileNotFoundError):
            self._read(self.path.read_bytes())

    def _read(self, contents: bytes) -> None:
        self._length = contents.rfind(b"\n") + 1
        try:
            for line in contents[: self._length].removeprefix(_HEAD).splitlines():
                slot, value = json.loads(line)
                self.slots[slot] = bytes.fromhex(value)
        except (ValueError, TypeError):
            raise InputError(
                f"{self.path} is damaged. Delete it, and the agent will call a new epoch."
            ) from None

    def _store(self, slot: str, contents: bytes) -> None:
        is_new = self._length == 0
        line = json.dumps([slot, contents.hex()]).encode() + b"\n"
        try:
            with os.fdopen(os.open(self.path, os.O_WRONLY | os.O_CREAT, 0o600), "wb") as file:
                file.seek(self._length)
                written = file.write(_HEAD + line if is_new else line)
                file.truncate()
                os.fsync(file.fileno())
            if is_new:
                sync_folder(self.path.parent)
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be written: {error.strerror}. Make room or mend the folder, "
                "then resume."
            ) from None
        self._length += written

    def sign(self, statement: bytes) -> bytes:
        if self._keyring is None:
            return b""
        from barymesh_proto.network import signatures

        return signatures.sign(self._keyring.keys, statement)

    def vouches(self, name: str, statement: bytes, proof: bytes) -> bool:
        if self._keyring is None:
            return True
        from barymesh_proto.network import signatures

        return signatures.vouches(self._keyring.keys, agent_identity(name), statement, proof)

    def destroy_others(self) -> None:
        """Delete earlier epochs' keys, which could unmask what was sent under them."""
        for path in self.path.parent.glob(f"{_PREFIX}{'[0-9a-f]' * 16}"):
            with suppress(OSError):
                if path != self.path and path.read_bytes().startswith(_HEAD):
                    path.unlink()
