"""An agent's place in the graph, and its neighbours' addresses, kept up to date."""

import asyncio
import logging
from collections.abc import Callable

from barymesh.errors import InputError
from barymesh.job.question import Assignment
from barymesh_agent.audit import Audit
from barymesh_agent.directory import Directory, Place
from barymesh_agent.errors import OutdatedError
from barymesh_agent.options import Options
from barymesh_agent.progress import Progress
from barymesh_agent.source import Reading
from barymesh_agent.state import StateFolder
from barymesh_proto.network.channels import CALLS_ONLY
from barymesh_proto.standing import OUTDATED, UNKNOWN, advice
from barymesh_proto.v1.coordinator_pb2 import JoinRequest

log = logging.getLogger("barymesh.agent")

_POLL_SECONDS = 0.25


class Registration:
    def __init__(
        self,
        progress: Progress,
        folder: StateFolder,
        options: Options,
        audit: Audit,
        on_reply: Callable[[str | None], None],
    ) -> None:
        """`on_reply` follows each reply, with a reason if the present session must end."""
        self._progress = progress
        self._source = progress.source
        self._folder = folder
        self._options = options
        self._on_reply = on_reply
        self.directory = Directory(options.coordinator, options.keyring, audit)
        self.place = self._saved_place()
        self._warning = ""

    def _saved_place(self) -> Place | None:
        try:
            saved = self._folder.load()
        except InputError:
            if not self._options.watch:
                raise
            saved = None
        if saved is None:
            # Without a checkpoint the hints may be another job's.
            self._folder.hints.addresses = {}
            self._folder.hints.released = False
            return None
        facts = saved[0]
        place = Place(facts["owner"]["job"], facts["neighbours"], facts["asked"])
        question = facts["owner"].get("question", "")
        return place._replace(question=question, asked_question=facts.get("question", ""))

    def place_for(self, reading: Reading) -> Place | None:
        """The place in which to solve for these files, or None while it is not known."""
        place, site, watch = self.place, reading.site, self._options.watch
        if place is None or place.asked_question not in (None, site.assignment.question):
            return None
        # A checkpoint of another job is for the session to refuse, unless the agent watches.
        if watch and site.job not in (place.job, place.asked):
            return None
        if not watch and place.job != site.job and place.asked == site.job:
            raise InputError(
                f"job differs: {place.job} at the coordinator, {site.job} in "
                f"{self._source.path}. Get the new site file, or use --watch."
            )
        if self._is_outdated(place):
            # The new site file may have come already, and not have been read or reported yet.
            if watch and (self._source.has_changed or place.asked_request != self._request()):
                return None
            raise OutdatedError(advice(OUTDATED, self._source.name))
        return place if watch else place._replace(job=site.job)

    @property
    def _assignment(self) -> Assignment:
        reading = self._source.reading
        return reading.site.assignment if reading else Assignment.of(self._source.spec)

    def _request(self) -> str:
        return self._assignment.for_operator(masked=self._source.is_masked)

    def _is_outdated(self, place: Place) -> bool:
        # The coordinator may have been shown only a part of the request, so compare all of it.
        return place.request not in ("", self._assignment.request)

    async def keep(self, address: str, instance: str) -> None:
        """Join the coordinator, and join again whenever the site file asks for something else."""
        if (fixed := self._options.neighbours) is not None:
            job = self._source.spec.job
            self._hear(Place(job, sorted(fixed), job), dict(fixed))
            return

        def request() -> JoinRequest:
            site = self._source.reading.site if self._source.reading else None
            spec = self._source.spec
            is_inbound = site.inbound if site else spec.agent.inbound
            return JoinRequest(
                job=site.job if site else spec.job,
                name=self._source.name,
                address=address if is_inbound else CALLS_ONLY,
                instance=instance,
                question=self._assignment.question,
                request=self._request(),
            )

        while True:
            asked = request()
            following = asyncio.create_task(self.directory.follow(asked, self._hear))
            try:
                while not self._options.watch or request() == asked:
                    if (await asyncio.wait([following], timeout=_POLL_SECONDS))[0]:
                        following.result()
                    if self._options.watch and self.directory.is_removed and self.place:
                        self.place = None
                        self._on_reply("the graph no longer has this agent")
            finally:
                following.cancel()

    def _hear(self, place: Place, addresses: dict[str, str]) -> None:
        earlier, change = self.place, None
        if earlier is None or self._options.watch:
            self.place = place
            change = self._change(earlier, place) if earlier else None
        elif earlier.asked_question not in (None, place.asked_question):
            # The saved place was for another site file, and no session has begun in it.
            self.place = place._replace(
                job=earlier.job, neighbours=earlier.neighbours, asked=earlier.asked
            )
        elif self._is_outdated(place):
            self._progress.is_outdated = True
            self._warn(advice(OUTDATED, self._source.name))
        elif place.job != earlier.job or (earlier.question and earlier.question != place.question):
            self._progress.is_outdated = True
            self._warn("the graph or the job has changed, and only --watch follows changes")
        if place.standing == UNKNOWN:
            self._warn(advice(UNKNOWN, self._source.name))
        self._remember(addresses)
        self._on_reply(change)

    def _change(self, earlier: Place, place: Place) -> str | None:
        if (earlier.job, earlier.neighbours) != (place.job, place.neighbours):
            return "the graph has changed"
        if earlier.question != place.question or self._is_outdated(place):
            return "the job's question has changed"
        return None

    def _warn(self, warning: str) -> None:
        if warning != self._warning:
            self._warning = warning
            log.warning("%s", warning)

    def _remember(self, addresses: dict[str, str]) -> None:
        assert self.place is not None
        hints = self._folder.hints
        known = {n: addresses.get(n) or hints.addresses.get(n) for n in self.place.neighbours}
        if (found := {name: a for name, a in known.items() if a}) != hints.addresses:
            hints.addresses = found
            self._folder.save_hints()
            self.share_addresses()

    def share_addresses(self) -> None:
        """Give each link its neighbour's latest address."""
        for name, link in self._progress.mesh.links.items() if self._progress.mesh else ():
            if link.address != (address := self._folder.hints.addresses.get(name, "")):
                link.address = address
                link.moved.set()
