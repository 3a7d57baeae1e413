"""A site's own files: reading them, and noticing when they change."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from barymesh.errors import InputError
from barymesh.job.load import Site, load_site, privacy_of, read_site_spec
from barymesh.job.schema import SiteSpec
from barymesh.notices import collected
from barymesh_agent.versions import data_fingerprints
from barymesh_proto.stamps import Stamp, stamp_of

SETTLE_SECONDS = 1.0
"""Files are read once they have stood still for this long."""

_TEXT = (".csv", ".tsv", ".txt")


@dataclass(frozen=True)
class Reading:
    site: Site
    notes: tuple[str, ...]
    """What the site was warned of."""

    @cached_property
    def data(self) -> dict[str, str]:
        """Fingerprints of the site's data, which never leave the site."""
        return data_fingerprints(self.site.member.measure)

    @property
    def meaning(self) -> object:
        """Equal for two readings that mean the same, whatever the order of their rows."""
        site = self.site
        data = (self.data["rows"], self.data["total"])
        own = (
            site.settings.seed,
            site.inbound,
            site.assignment,
            replace(site.member, measure=None),
        )
        return site.fingerprint(), own, data


class Source:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._spec_stamp = stamp_of([path])
        self.spec: SiteSpec = read_site_spec(path)
        """The site file's last good keys."""
        self.name = self.spec.agent.name
        self.reading: Reading | None = None
        """The last reading that succeeded."""
        self.problem: InputError | None = None
        """Why the files as they are now cannot be used."""
        self._read_stamp: Stamp = ()
        self._seen: Stamp = ()
        self._seen_at = 0.0
        self._had_last_line_end: set[Path] = set()

    @property
    def is_masked(self) -> bool:
        return privacy_of(self.spec, self.spec.agent).masked

    @property
    def is_private(self) -> bool:
        """Whether nothing that depends on the site's data may leave it unprotected."""
        privacy = privacy_of(self.spec, self.spec.agent)
        return privacy.masked or privacy.epsilon is not None

    def files(self) -> list[Path]:
        if (stamp := stamp_of([self.path])) != self._spec_stamp:
            self._spec_stamp = stamp
            with suppress(InputError):
                self.spec = read_site_spec(self.path)
        found = [self.path]
        for part in filter(None, (self.spec.support, self.spec.agent.measure)):
            with suppress(InputError):
                found += part.files(self.path.parent).values()
        return found

    @property
    def has_changed(self) -> bool:
        """Whether the files differ from those that were last read."""
        return stamp_of(self.files()) != self._read_stamp

    def is_due(self) -> bool:
        """Whether they have changed and come to rest. Call it often."""
        stamp = stamp_of(self.files())
        if stamp != self._seen:
            self._seen = stamp
            self._seen_at = time.monotonic()
        return stamp != self._read_stamp and time.monotonic() - self._seen_at >= SETTLE_SECONDS

    def read(self) -> tuple[Stamp, Reading | InputError]:
        """Read the files, for `adopt`. It may run in another thread."""
        files = self.files()
        stamp = stamp_of(files)
        try:
            for path in self._had_last_line_end.intersection(files):
                if path.exists() and not _ends_a_line(path):
                    raise InputError(
                        f"{path} stops in the middle of a line, so it may be half written. If it "
                        "is whole, end its last line."
                    )
            with collected() as caught:
                site = load_site(self.path)
            if site.member.name != self.name:
                raise InputError(f"{self.path}: agent.name has changed. Start the agent anew.")
        except InputError as error:
            return stamp, error
        if site.assignment.is_edited:
            caught.append(
                f"{self.path}: the measure or weight was edited after the file was written, so "
                "`result --job` will refuse the answer. Make the change in the job file instead."
            )
        return stamp, Reading(site, tuple(caught))

    def adopt(self, stamp: Stamp, outcome: Reading | InputError) -> bool:
        """Take what `read` gave, and return whether the job or the data have changed."""
        files = self.files()
        if self._read_stamp and stamp != stamp_of(files):
            # They were written to while they were read.
            return False
        self._read_stamp = stamp
        if isinstance(outcome, InputError):
            self.problem = outcome
            return False
        self.problem = None
        self._had_last_line_end = {
            path for path in files[1:] if path.suffix.lower() in _TEXT and _ends_a_line(path)
        }
        if self.reading and self.reading.meaning == outcome.meaning:
            return False
        self.reading = outcome
        return True


def _ends_a_line(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            file.seek(max(file.seek(0, 2) - 2, 0))
            return file.read().rstrip(b"\0").endswith((b"\n", b"\r"))
    except OSError:
        return False
