"""One all-reduce that tells every agent who takes part. It follows the spanning-tree setup."""

import numpy as np

from barymesh.arrays import State
from barymesh.model.problem import Problem
from barymesh.privacy.membership import Membership, Participant, line_of
from barymesh.privacy.secure_aggregation import Masks
from barymesh.protocol.contracts import Payload
from barymesh.protocol.payloads import check_lengths
from barymesh.protocol.tree import Tree


class MembershipExchange:
    def __init__(
        self, problem: Problem, participant: Participant | None, rows: int, tree: Tree
    ) -> None:
        self._problem = problem
        self._tree = tree
        self._step = 0
        self._earlier_versions = participant.earlier_versions if participant else {}
        entries = {
            row: (participant or Participant()).entry(member)
            for row, member in enumerate(problem.members)
            if member.measure is not None
        }
        self.masks = None
        if problem.settings.masked:
            self.masks = Masks(entries, participant.vault if participant else None)
            entries = self.masks.entries
        self._held = np.full(rows, b"", dtype=object)
        for row, entry in entries.items():
            self._held[row] = line_of(entry)
        if participant and participant.left_out:
            self._held[0] += line_of({problem.members[0].name: list(participant.left_out)})

    @property
    def is_over(self) -> bool:
        return self._step == self._tree.length

    def outgoing(self) -> list[Payload]:
        return self._tree.addressed(self._step, lambda: Payload(notes=self._held[0]), Payload())

    def load(self, row: int, payload: Payload) -> None:
        is_due = self._tree.carries(self._step, row, 0)
        check_lengths(payload, 0, len(payload.notes) if is_due else 0)
        self._held[row] = payload.notes

    def advance(self) -> None:
        # The sum of two lists of lines is their concatenation.
        self._tree.walk(self._step, self._held, self._held, np.add.at)
        self._step += 1

    def conclude(self) -> Membership:
        """Call it once the exchange is over. If the epoch may go on, the masks get their keys."""
        membership = Membership(self._held[0], self._problem, self._earlier_versions)
        if self.masks and not membership.obstacle:
            self.masks.meet(membership)
        return membership

    def state(self) -> State:
        own = self._held[: 1 if self.is_over else len(self._problem.members)]
        held = {f"held {row}": np.frombuffer(lines, np.uint8) for row, lines in enumerate(own)}
        return {"step": np.array(self._step), **held}

    def restore(self, state: State) -> None:
        self._step = int(state["step"])
        for row in range(len(state) - 1):
            self._held[row] = state[f"held {row}"].tobytes()
