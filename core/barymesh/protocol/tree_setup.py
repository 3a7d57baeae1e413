"""The spanning-tree setup: before the first round, agents learn about the graph from scalars.

Each agent floods the least identity that it has heard of, which grows a breadth-first tree from
that agent. Totals climb the tree once a subtree is complete. The root then announces them, with
the exchange at which all will have heard: three times the tree's height, in all.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.model.draws import name_hash
from barymesh.protocol.tree import Branches, Tree
from barymesh.protocol.wiring import Wiring


class Finding(IntEnum):
    """The columns of what an agent tells its neighbours during the setup."""

    IDENTITY = 0
    DEGREE = 1
    WEIGHT = 2
    ROOT = 3
    PARENT = 4
    DEPTH = 5
    COMPLETE = 6
    # Of the agent's subtree, and of the whole graph once ENDS is set.
    SIZE = 7
    HEIGHT = 8
    DEGREE_SUM = 9
    LEAST_WEIGHT = 10
    ENDS = 11


_RULES: dict[Finding, np.ufunc] = {
    Finding.COMPLETE: np.minimum,
    Finding.SIZE: np.add,
    Finding.HEIGHT: np.maximum,
    Finding.DEGREE_SUM: np.maximum,
    Finding.LEAST_WEIGHT: np.minimum,
}


@dataclass(frozen=True)
class Network:
    """What the setup finds. Arrays have a row for each row of the wiring."""

    size: int
    lambda_max: float
    """An upper bound on the largest eigenvalue of the Laplacian."""
    least_weight: float
    degrees: Array
    weights: Array
    tree: Tree


def opening_notes(wiring: Wiring, weights: Array) -> Array:
    notes = np.zeros((len(wiring.names), len(Finding)))
    own = notes[: wiring.own]
    # 52 bits fit a float64 exactly, and 20,000 names collide with a chance of 4e-8.
    identities = [name_hash(name) >> 12 for name in wiring.names[: wiring.own]]
    own[:, Finding.IDENTITY] = own[:, Finding.ROOT] = identities
    own[:, Finding.DEGREE] = wiring.degrees
    own[:, Finding.WEIGHT] = weights
    own[:, Finding.PARENT] = -1
    return notes


def advance(wiring: Wiring, notes: Array, exchange: int) -> bool:
    """Update the own rows from the neighbours' notes. True once the setup has ended."""
    heard = notes.copy()
    own = notes[: wiring.own]
    _follow_least_root(own, wiring.agent, heard[wiring.neighbour])
    _total_subtrees(own, wiring, heard)
    announcing = (
        (own[:, Finding.DEPTH] == 0) & (own[:, Finding.COMPLETE] == 1) & (own[:, Finding.ENDS] == 0)
    )
    # One exchange more than the news needs, so that neighbours have seen every final note.
    own[announcing, Finding.ENDS] = exchange + own[announcing, Finding.HEIGHT] + 1
    above = _branches(wiring.agent, own, wiring.neighbour, heard)
    told = above.where(heard[above.parents, Finding.ENDS] > 0)
    told.descend(own[:, Finding.SIZE :], heard[:, Finding.SIZE :])
    return bool(0 < own[0, Finding.ENDS] <= exchange)


def _branches(lower: Indices, below: Array, upper: Indices, above: Array) -> Branches:
    """Those pairs of rows of which the lower names the upper as its parent."""
    return Branches(lower, upper).where(
        below[lower, Finding.PARENT] == above[upper, Finding.IDENTITY]
    )


def _follow_least_root(own: Array, agent: Indices, heard: Array) -> None:
    better = np.flatnonzero(heard[:, Finding.ROOT] < own[agent, Finding.ROOT])
    keys = heard[better, Finding.IDENTITY], heard[better, Finding.ROOT], agent[better]
    better = better[np.lexsort(keys)]
    chosen = better[np.diff(agent[better], prepend=-1) > 0]
    movers, parents = agent[chosen], heard[chosen]
    own[movers, Finding.ROOT] = parents[:, Finding.ROOT]
    own[movers, Finding.PARENT] = parents[:, Finding.IDENTITY]
    own[movers, Finding.DEPTH] = parents[:, Finding.DEPTH] + 1


def _total_subtrees(own: Array, wiring: Wiring, heard: Array) -> None:
    """The tree is still growing, so every level climbs in every exchange, starting afresh."""
    agent = wiring.agent
    around = heard[wiring.neighbour]
    alone = own.copy()
    unsettled = around[:, Finding.ROOT] != own[agent, Finding.ROOT]
    alone[:, Finding.COMPLETE] = np.bincount(agent, unsettled, len(own)) == 0
    alone[:, Finding.SIZE] = 1
    alone[:, Finding.HEIGHT] = own[:, Finding.DEPTH]
    alone[:, Finding.LEAST_WEIGHT] = own[:, Finding.WEIGHT]
    alone[:, Finding.DEGREE_SUM] = 0
    degree_sums = own[agent, Finding.DEGREE] + around[:, Finding.DEGREE]
    np.maximum.at(alone[:, Finding.DEGREE_SUM], agent, degree_sums)
    _branches(wiring.neighbour, heard, agent, own).climb(alone, heard, _combine)
    open_ended = own[:, Finding.ENDS] == 0
    own[open_ended] = alone[open_ended]


def _combine(totals: Array, parents: Indices, below: Array) -> None:
    for column, rule in _RULES.items():
        rule.at(totals[:, column], parents, below[:, column])


def findings(wiring: Wiring, notes: Array) -> Network:
    upward = _branches(wiring.agent, notes, wiring.neighbour, notes)
    downward = _branches(wiring.neighbour, notes, wiring.agent, notes)
    downward = downward.where(downward.children >= wiring.own)
    children, parents = np.concatenate([upward, downward], axis=1)
    # Every process then adds a parent's children in the same order.
    order = np.argsort(notes[children, Finding.IDENTITY])
    branches = Branches(children[order], parents[order])
    depths = notes[:, Finding.DEPTH].astype(np.intp)
    size = int(notes[0, Finding.SIZE])
    return Network(
        size=size,
        lambda_max=max(1.0, min(float(size), float(notes[0, Finding.DEGREE_SUM]))),
        least_weight=float(notes[0, Finding.LEAST_WEIGHT]),
        degrees=notes[:, Finding.DEGREE].copy(),
        weights=notes[:, Finding.WEIGHT].copy(),
        tree=Tree(wiring.own, int(notes[0, Finding.HEIGHT]), depths, branches),
    )
