"""A party's keys, kept up to date while it runs."""

import logging
import time
from pathlib import Path

from barymesh_proto.errors import SetupError
from barymesh_proto.network.identity import CERTIFICATE_FILE, FILES, in_utc, load_keys
from barymesh_proto.stamps import stamp_of

log = logging.getLogger("barymesh.keys")


class Keyring:
    """Wherever `Keyring | None` is taken, None means plaintext, chosen on purpose."""

    def __init__(self, folder: Path, identity: str | None = None) -> None:
        self.folder = folder
        self._identity = identity
        self._files = [folder / name for name in FILES]
        self._stamp = stamp_of(self._files)
        self.keys = load_keys(folder, identity)
        self._has_warned = False

    @property
    def lapse(self) -> str | None:
        """A sentence that says so if the certificate has expired, and otherwise None."""
        if time.time() < self.keys.expires:
            return None
        when = in_utc(self.keys.expires)
        return f"{self.folder / CERTIFICATE_FILE} expired at {when}, by this machine's clock"

    def refresh(self) -> None:
        """Take up renewed keys. New connections use them, and open ones carry on."""
        if (stamp := stamp_of(self._files)) != self._stamp:
            self._stamp = stamp
            try:
                keys = load_keys(self.folder, self._identity)
            except SetupError as error:
                log.warning("%s The keys in use are kept.", error)
                return
            if keys != self.keys:
                self.keys = keys
                self._has_warned = False
                log.info("using the renewed keys in %s", self.folder)
        if not self._has_warned and (lapse := self.lapse):
            self._has_warned = True
            log.error("%s, so no new link can be made. Renew it; no restart is needed.", lapse)
