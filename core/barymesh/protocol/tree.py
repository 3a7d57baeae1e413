"""The one tree walk: combine values up the spanning tree, and send the total down.

Arrays have a row for each row of the wiring. `held` is what the own agents have so far, and
`heard` is what every agent sent in this exchange.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from barymesh.arrays import Indices, Mask

T = TypeVar("T")

Rule = Callable[[Any, Indices, Any], object]
"""Folds children's values into their parents' rows, in place and in order, as `np.add.at` does."""


class Branches(NamedTuple):
    """Edges of the tree, by the rows of their ends."""

    children: Indices
    parents: Indices

    def where(self, chosen: Mask) -> "Branches":
        return Branches(self.children[chosen], self.parents[chosen])

    def climb(self, held: NDArray[Any], heard: NDArray[Any], rule: Rule) -> None:
        rule(held, self.parents, heard[self.children])

    def descend(self, held: NDArray[Any], heard: NDArray[Any]) -> None:
        held[self.children] = heard[self.parents]


class Tree:
    """A walk moves one level an exchange, so after `length` steps every agent has the total."""

    def __init__(self, own: int, height: int, depths: Indices, branches: Branches) -> None:
        """`branches` are those that touch an own agent. `height` is the whole tree's."""
        self.height = height
        self.length = 2 * height
        self.branches = branches
        self.roots = np.flatnonzero(depths[:own] == 0)
        self.depths = depths
        self._rising = self._by_depth(branches.where(branches.parents < own))
        self._falling = self._by_depth(branches.where(branches.children < own))

    def _by_depth(self, branches: Branches) -> dict[int, Branches]:
        depths = self.depths[branches.children]
        return {depth: branches.where(depths == depth) for depth in set(depths.tolist())}

    def walk(self, step: int, held: NDArray[Any], heard: NDArray[Any], rule: Rule) -> None:
        """Complete step number `step`, from 0. Steps past the walk's length do nothing."""
        if rising := self._rising.get(self.height - step):
            rising.climb(held, heard, rule)
        if falling := self._falling.get(step - self.height + 1):
            falling.descend(held, heard)

    def addressed(self, step: int, value: Callable[[], T], nothing: T) -> list[T]:
        """What a process's one own agent sends to each neighbour in this step."""
        due = [self.carries(step, 0, row) for row in range(1, len(self.depths))]
        sent = value() if any(due) else nothing
        return [sent if is_due else nothing for is_due in due]

    def senders(self, step: int) -> Indices:
        """The row of the sending end of each branch that carries a value in this step."""
        children, parents = self.branches
        if step < self.height:
            return np.asarray(children[self.depths[children] == self.height - step])
        return np.asarray(parents[self.depths[children] == step - self.height + 1])

    def carries(self, step: int, sender: int, receiver: int) -> bool:
        """Whether this step takes a value from one row to the other."""
        children, parents = self.branches
        if step < self.height:
            is_due = self.depths[sender] == self.height - step
            return bool(is_due and (parents[children == sender] == receiver).any())
        is_due = self.depths[receiver] == step - self.height + 1
        return bool(is_due and (parents[children == receiver] == sender).any())
