"""The part of the graph that one process sees.

Arrays have one row for each agent: first those that the process holds, then their neighbours
held elsewhere. A real agent holds one, and the simulator holds them all.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from barymesh.arrays import Array, Floats, Indices, row_chunks

_DENSE = 16
"""A matrix with more than one entry in this many is multiplied as a dense one."""


class Wiring:
    def __init__(self, own: Sequence[str], edges: Iterable[tuple[str, str]]) -> None:
        # Both ends of an edge orient it alike, and take their neighbours in the order of names.
        ordered = sorted({(min(edge), max(edge)) for edge in edges})
        self.own = len(own)
        self.names = (*own, *sorted({name for edge in ordered for name in edge} - set(own)))
        self.rows = {name: row for row, name in enumerate(self.names)}
        pairs = np.array([[self.rows[a], self.rows[b]] for a, b in ordered], dtype=np.intp)
        self.first, self.second = pairs.reshape(-1, 2).T.copy()

        ends = np.concatenate([self.first, self.second])
        held = ends < self.own
        self.agent = ends[held]
        """With `neighbour`: every pair of an own agent and one of its neighbours."""
        self.neighbour = np.concatenate([self.second, self.first])[held]
        self.degrees = np.bincount(self.agent, minlength=self.own)

        edge = np.tile(np.arange(len(ordered)), 2)[held]
        signs = np.repeat([1.0, -1.0], len(ordered))[held]
        self._inflow = _Sparse(self.agent, edge, signs, (self.own, len(ordered)))
        shape = (self.own, len(self.names))
        self._adjacency = _Sparse(self.agent, self.neighbour, np.ones(len(edge)), shape)

    def net(self, flows: Array) -> Array:
        """Σ_j f_ij for each own agent i, given each edge's f from its first to its second end."""
        return self._inflow.times(flows)

    def laplacian(self, values: Floats) -> Array:
        """Σ_j (x_i − x_j) over the neighbours j of each own agent i: the paper's [W x]_i."""
        result: Array = self.degrees[:, None] * values[: self.own] - self._adjacency.times(values)
        return result


class _Sparse:
    """A small replacement for scipy.sparse, which would double an agent's start-up time."""

    def __init__(self, rows: Indices, columns: Indices, entries: Array, shape: tuple[int, int]):
        self._height = shape[0]
        self._dense = None
        self._groups = []
        if len(rows) * _DENSE >= shape[0] * shape[1]:
            self._dense = np.zeros(shape)
            self._dense[rows, columns] = entries
            return
        order, counts = np.lexsort((columns, rows)), np.bincount(rows, minlength=shape[0])
        # Rows with equally many entries make one stack of small products.
        for count in set(counts.tolist()):
            group = np.flatnonzero(counts == count)
            held = order[counts[rows[order]] == count].reshape(len(group), count)
            self._groups.append((group, columns[held], entries[held][:, None]))

    def times(self, values: Floats) -> Array:
        if self._dense is not None:
            return np.asarray(self._dense @ values, dtype=np.float64)
        total = np.empty((self._height, values.shape[1]))
        for rows, columns, entries in self._groups:
            for part in row_chunks(len(rows), columns.shape[1] * values.shape[1]):
                total[rows[part]] = (entries[part] @ values[columns[part]])[:, 0]
        return total
