"""An agent's work on one version of its files, at one place in the graph."""

import logging
import os
import time
from dataclasses import asdict, replace
from typing import Any

from barymesh.arrays import State
from barymesh.errors import InputError
from barymesh.job.disclosing import spending_warnings
from barymesh.job.fingerprint import job_name
from barymesh.job.load import Site
from barymesh.notices import collected, warn
from barymesh.privacy.membership import dead_link_warning
from barymesh.privacy.release import released
from barymesh.protocol.epochs import Epoch, Node
from barymesh.protocol.exchange import Exchange
from barymesh.results.result import Origin, gather
from barymesh.results.saving import save_result
from barymesh.solvers.families import caveats, solver_for
from barymesh.solvers.fixed.gossip_base import vector_layout
from barymesh_agent import frames
from barymesh_agent.audit import Audit
from barymesh_agent.directory import Place
from barymesh_agent.memory import return_large_blocks
from barymesh_agent.mesh import Mesh
from barymesh_agent.options import Options
from barymesh_agent.progress import Progress, Timings
from barymesh_agent.source import Reading
from barymesh_agent.state import StateFolder, difference, owner_of
from barymesh_agent.vault import DiskVault
from barymesh_agent.versions import DataVersions, data_fingerprints
from barymesh_proto.v1 import agent_pb2 as pb

log = logging.getLogger("barymesh.agent")


def _with_noise(site: Site, options: Options) -> Site:
    """Warnings about the release depend on the true rows, so only the site's log gets them."""
    with collected() as notes:
        warn(*spending_warnings(site, options.ledger, watch=options.watch))
        member = released(site.member, site.support, options.ledger)
    for note in notes:
        log.warning("%s", note)
    return replace(site, member=member)


class Session:
    """Make it in the worker thread, since adding noise and restoring a checkpoint are slow."""

    def __init__(
        self,
        reading: Reading,
        place: Place,
        folder: StateFolder,
        progress: Progress,
        options: Options,
    ) -> None:
        site = reading.site
        return_large_blocks(site.support.size)
        self._asked_question = site.assignment.question
        assignment = replace(site.assignment, question=place.question or self._asked_question)
        self.site = replace(_with_noise(site, options), assignment=assignment)
        self._notes = reading.notes
        self._place = place
        self._folder = folder
        self._progress = progress
        self._options = options
        self._fingerprint = self.site.fingerprint(place.job)
        self.job = job_name(self._fingerprint)
        measure = self.site.member.measure
        data = reading.data if measure is site.member.measure else data_fingerprints(measure)
        self._owner = owner_of(self.site, data, place.job)
        saved = folder.load()
        secret = options.keyring.keys.key if options.keyring else None
        self._versions = DataVersions(saved[0] if saved else None, secret)
        self._version = self._versions.version_of(self._owner)
        self._earlier_question = ""
        self._vault: DiskVault | None = None
        self._cleaned_epoch: Epoch | None = None
        problem = self.site.problem(place.neighbours)
        self._node = Node(
            problem, solver_for, self._version, self._vault_for, watching=options.watch
        )
        if saved:
            self._restore(*saved)

    def _restore(self, facts: dict[str, Any], state: State) -> None:
        then = facts["owner"]
        key = difference(then, self._owner)
        if key and (key == "name" or not self._options.watch):
            raise InputError(
                f"{self._folder.path / 'checkpoint'} is from another run: {key} was "
                f"{then[key]} and is now {self._owner.get(key)}. Undo the change, follow "
                "changes with --watch, or delete the state folders of all agents to start afresh."
            )
        is_same_question = then.get("question") == self._owner.get("question")
        self._earlier_question = (
            facts.get("earlier_question", "") if is_same_question else then.get("question", "None")
        )
        # A migration gives a reason under "restart" if the run cannot go on under today's method.
        change = facts.get("restart")
        if key or (self._options.watch and not is_same_question):
            change = f"{key or 'question'} changed"
        elif then["data"] != self._owner["data"]:
            change = "the rows are in another order"
        elif not change and then != self._owner:
            # A finished run never saves again, and its checkpoint lacks today's fingerprints.
            self._folder.save(facts | self._identifying_facts(), state)
        self._node.restore(facts["node"], state, change=change)
        self._progress.restore_totals(facts["bytes"], Timings(**facts["timings"]))
        if exchange := self._node.current:
            self._cleaned_epoch = self._node.epoch
            log.info("resumed at round %d", exchange.engine.round)

    def _vault_for(self, epoch: Epoch) -> DiskVault:
        context = f"{self.job} epoch {epoch.number} {epoch.caller}"
        self._vault = DiskVault(self._folder.path, context, self._options.keyring)
        return self._vault

    def open(self, instance: str, audit: Audit) -> Mesh:
        site, settings = self.site, self.site.settings
        audit.encoding = "masked" if settings.masked else "integers"
        if settings.route == "edges":
            audit.encoding = vector_layout(site.support.size, settings)[1].name
        hello = pb.Hello(
            protocol=frames.PROTOCOL,
            name=site.member.name,
            instance=instance,
            terms=self._fingerprint,
            calls_only=not site.inbound,
            earlier_question=self._earlier_question,
        )
        mesh = Mesh(
            hello,
            list(self._fingerprint),
            self._node,
            audit,
            self._progress.status_for_neighbours,
            watching=self._options.watch,
            deadline=self._options.peer_deadline,
        )
        mesh.bytes_sent, mesh.bytes_received = self._progress.process_bytes
        for link in mesh.links.values():
            link.done = link.settled = self._folder.hints.released and not self._node.wanted
        return mesh

    def _identifying_facts(self) -> dict[str, Any]:
        return {
            "owner": self._owner,
            "version": self._version,
            **self._versions.facts(),
            "question": self._asked_question,
            "earlier_question": self._earlier_question,
        }

    def save(self) -> None:
        timings = self._progress.timings
        is_new_epoch = self._cleaned_epoch != self._node.epoch
        if is_new_epoch:
            timings.epoch_began = timings.total
        node, state = self._node.state()
        facts = self._identifying_facts() | {
            "asked": self._place.asked,
            "neighbours": self._place.neighbours,
            "node": node,
            "bytes": self._progress.job_bytes,
            "timings": asdict(timings),
        }
        self._folder.save(facts, state)
        if is_new_epoch and self._vault:
            self._cleaned_epoch = self._node.epoch
            self._vault.destroy_others()

    def conclude(self, exchange: Exchange) -> None:
        site, progress, membership = self.site, self._progress, exchange.engine.membership
        [outcome] = exchange.engine.outcomes()
        outcome = replace(
            outcome, pid=os.getpid(), bytes_sent=progress.job_bytes[0], restarts=progress.restarts
        )
        name = site.member.name
        edges = [(min(name, other), max(name, other)) for other in exchange.neighbours]
        seconds = progress.timings.total - progress.timings.epoch_began
        origin = Origin(self.job, self._node.epoch.number, question=site.assignment.question)
        if membership:
            origin = replace(origin, absent=membership.absent, data_versions=membership.versions)
        detours = [dead_link_warning(*ends) for ends in membership.dead_links] if membership else []
        result = gather([outcome], site.settings, edges, seconds, exchange.engine.solver.facts)
        result = replace(result, origin=origin, warnings=(*self._notes, *detours, *result.warnings))
        save_result(result, self._options.out, inputs=progress.source.files())
        progress.answer = result
        progress.answered_at = time.time()
        log.info("%s after %d rounds", "converged" if result.converged else "ended", result.rounds)
        if result.absent:
            log.warning("the barycenter leaves out %s", ", ".join(result.absent))
        for caveat in (*detours, *caveats(result)):
            log.warning("%s", caveat)

    def set_released(self, released: bool) -> None:
        if self._folder.hints.released != released:
            self._folder.hints.released = released
            self._folder.save_hints()
