"""What secure aggregation needs from a site: durable storage for secrets, and signatures."""

from collections.abc import Callable


class Vault:
    """Holds one agent's secrets for one epoch.

    This one lives in memory and signs nothing, which suits the simulator. A real agent's writes
    to disk, and signs with the site's certificate.
    """

    def __init__(self, context: str = "") -> None:
        self.context = context
        """Names the job and epoch. Signatures and keys are bound to it."""
        self.slots: dict[str, bytes] = {}

    def keep(self, slot: str, make: Callable[[], bytes]) -> bytes:
        """The slot's contents, made now if it is empty. Once returned, they survive any crash."""
        if slot not in self.slots:
            contents = make()
            self._store(slot, contents)
            self.slots[slot] = contents
        return self.slots[slot]

    def _store(self, slot: str, contents: bytes) -> None:
        """A real agent writes the slot to disk here."""

    def sign(self, statement: bytes) -> bytes:
        """The site's signature on the statement."""
        return b""

    def vouches(self, name: str, statement: bytes, proof: bytes) -> bool:
        """Whether the site of that name signed the statement."""
        return True
