"""Before the first round, agents learn what they need of the whole graph by passing scalars.

Each agent floods the least identity that it has heard of, which grows a breadth-first tree from
that agent. Totals climb the tree once a subtree is complete. The root then announces them, with
the exchange at which all will have heard: three times the tree's height, in all.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from barymesh.arrays import Array, Indices
from barymesh.numerics.oracles import name_hash
from barymesh.protocol.wiring import Wiring


class Note(IntEnum):
    """The columns of what an agent tells its neighbours during the survey."""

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


@dataclass(frozen=True)
class Network:
    """What the survey finds. Arrays have a row for each row of the wiring."""

    size: int
    height: int
    """The depth of the deepest agent in the spanning tree."""
    lambda_max: float
    """An upper bound on the largest eigenvalue of the Laplacian."""
    least_weight: float
    degrees: Array
    weights: Array
    depths: Indices
    children: Indices
    """With `parents`: the rows of each tree edge that touches an own agent."""
    parents: Indices


def opening_notes(wiring: Wiring, weights: Array) -> Array:
    notes = np.zeros((len(wiring.names), len(Note)))
    own = notes[: wiring.own]
    # 52 bits fit a float64 exactly, and 20,000 names collide with a chance of 4e-8.
    identities = [name_hash(name) >> 12 for name in wiring.names[: wiring.own]]
    own[:, Note.IDENTITY] = own[:, Note.ROOT] = identities
    own[:, Note.DEGREE] = wiring.degrees
    own[:, Note.WEIGHT] = weights
    own[:, Note.PARENT] = -1
    return notes


def advance(wiring: Wiring, notes: Array, exchange: int) -> bool:
    """Update the own rows from the neighbours' notes. True once the survey has ended."""
    own, agent, heard = notes[: wiring.own], wiring.agent, notes[wiring.neighbour]
    _follow_least_root(own, agent, heard)
    _total_subtrees(own, agent, heard)
    announcing = (own[:, Note.DEPTH] == 0) & (own[:, Note.COMPLETE] == 1) & (own[:, Note.ENDS] == 0)
    # One exchange more than the news needs, so that neighbours have seen every final note.
    own[announcing, Note.ENDS] = exchange + own[announcing, Note.HEIGHT] + 1
    told = heard[:, Note.ENDS] > 0
    own[agent[told], Note.SIZE :] = heard[told, Note.SIZE :]
    return bool(0 < own[0, Note.ENDS] <= exchange)


def _follow_least_root(own: Array, agent: Indices, heard: Array) -> None:
    better = np.flatnonzero(heard[:, Note.ROOT] < own[agent, Note.ROOT])
    keys = heard[better, Note.IDENTITY], heard[better, Note.ROOT], agent[better]
    better = better[np.lexsort(keys)]
    chosen = better[np.diff(agent[better], prepend=-1) > 0]
    movers, parents = agent[chosen], heard[chosen]
    own[movers, Note.ROOT] = parents[:, Note.ROOT]
    own[movers, Note.PARENT] = parents[:, Note.IDENTITY]
    own[movers, Note.DEPTH] = parents[:, Note.DEPTH] + 1


def _total_subtrees(own: Array, agent: Indices, heard: Array) -> None:
    new = own.copy()
    child = heard[:, Note.PARENT] == own[agent, Note.IDENTITY]
    pending = (heard[:, Note.ROOT] != own[agent, Note.ROOT]) | child & (
        heard[:, Note.COMPLETE] == 0
    )
    new[:, Note.COMPLETE] = np.bincount(agent, pending, len(own)) == 0
    parent, below = agent[child], heard[child]
    new[:, Note.SIZE] = 1 + np.bincount(parent, below[:, Note.SIZE], len(own))
    new[:, Note.HEIGHT] = own[:, Note.DEPTH]
    np.maximum.at(new[:, Note.HEIGHT], parent, below[:, Note.HEIGHT])
    new[:, Note.DEGREE_SUM] = 0
    np.maximum.at(new[:, Note.DEGREE_SUM], agent, own[agent, Note.DEGREE] + heard[:, Note.DEGREE])
    np.maximum.at(new[:, Note.DEGREE_SUM], parent, below[:, Note.DEGREE_SUM])
    new[:, Note.LEAST_WEIGHT] = own[:, Note.WEIGHT]
    np.minimum.at(new[:, Note.LEAST_WEIGHT], parent, below[:, Note.LEAST_WEIGHT])
    open_ended = own[:, Note.ENDS] == 0
    own[open_ended] = new[open_ended]


def findings(wiring: Wiring, notes: Array) -> Network:
    mine, theirs = notes[wiring.agent], notes[wiring.neighbour]
    up = mine[:, Note.PARENT] == theirs[:, Note.IDENTITY]
    down = (theirs[:, Note.PARENT] == mine[:, Note.IDENTITY]) & (wiring.neighbour >= wiring.own)
    children = np.concatenate([wiring.agent[up], wiring.neighbour[down]])
    parents = np.concatenate([wiring.neighbour[up], wiring.agent[down]])
    order = np.argsort(notes[children, Note.IDENTITY])
    size = int(notes[0, Note.SIZE])
    return Network(
        size=size,
        height=int(notes[0, Note.HEIGHT]),
        lambda_max=max(1.0, min(float(size), float(notes[0, Note.DEGREE_SUM]))),
        least_weight=float(notes[0, Note.LEAST_WEIGHT]),
        degrees=notes[:, Note.DEGREE].copy(),
        weights=notes[:, Note.WEIGHT].copy(),
        depths=notes[:, Note.DEPTH].astype(np.intp),
        children=children[order],
        parents=parents[order],
    )
