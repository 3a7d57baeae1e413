"""Several columns: agree on location, then on scatter, then on shape."""

from enum import IntEnum
from functools import cached_property

import numpy as np

from barymesh.arrays import Array
from barymesh.model.problem import Problem
from barymesh.model.supports import Free
from barymesh.results.history import Check
from barymesh.solvers.free import blocks, entropic, means
from barymesh.solvers.free.method import Answer, FreeMethod
from barymesh.solvers.free.scatter import reciprocal, recoloured
from barymesh.solvers.free.shape import Shape, SiteCloud, first_atoms

_NARROWEST = 1e-4
"""Under a given scale, a column counts as at least this wide beside the widest. Roots could not
be found to enough digits otherwise, and a narrower one would change the answer by about this."""
_SCATTER_STEPS = (12, 200)
"""After the first, the root need only be within ten tolerances. After the second, shape is next."""
_MOMENTUM = 0.6
_FULL_STEPS = 16
"""Atoms drift long after their law has settled, so later steps are ever shorter."""
_SINKHORN_STEPS = 8


class _Stage(IntEnum):
    FRAME = 0
    ROOT = 1
    KURTOSIS = 2
    PROFILES = 3
    ATOMS = 4


class OnCloud(FreeMethod):
    """Arrays have a leading axis of the keys that are answered. `_known` comes to hold:

    frame      (4, d) the weighted means of the sites' means, spreads, minima and maxima
    root       (d, d) F, where F Fᵀ is the Bures–Wasserstein barycenter of the scaled covariances
    kurtosis   (d, d) which shows the directions in which the whitened rows are least normal
    profiles   the means of the sites' quantile functions, along columns and those directions
    atoms      (n, d) whitened, with their velocity and each plan's potential
    """

    def __init__(self, problem: Problem, support: Free) -> None:
        super().__init__(problem, support)
        self._known = {"stage": np.array(_Stage.FRAME), "steps": np.array(0)}

    @cached_property
    def _keys(self) -> list[int]:
        return [int(key) for key in np.flatnonzero(self._census.answered)]

    @cached_property
    def _clouds(self) -> list[dict[int, SiteCloud]]:
        """For each own agent, by the place of each key that it holds."""
        return [
            {k: SiteCloud(*rows.of(key)) for k, key in enumerate(self._keys) if rows.counts[key]}
            for rows in (holding.rows for holding in self._holdings)
        ]

    @cached_property
    def _shares(self) -> list[Array]:
        return [self._census.share(holding)[self._keys] for holding in self._holdings]

    def _pulling(self, row: int) -> list[tuple[int, SiteCloud, float]]:
        shares = self._shares[row]
        return [(k, cloud, shares[k]) for k, cloud in self._clouds[row].items() if shares[k] > 0]

    @cached_property
    def _scales(self) -> Array:
        spreads = self._known["frame"][:, 1]
        if self._support.scale is not None:
            widths = spreads / self._support.scale
            widths *= reciprocal(widths.max(axis=1, keepdims=True))
            spreads = spreads / np.maximum(widths, _NARROWEST)
        return spreads

    def _zeros(self, *shape: int) -> Array:
        return np.zeros((len(self._keys), *shape))

    @cached_property
    def _shapes(self) -> list[Shape]:
        """Once the root has settled."""
        known, finest = self._known, self._census.finest[self._keys]
        parts = zip(known["frame"], self._scales, known["root"], finest.tolist(), strict=True)
        return [Shape(*each, self._support) for each in parts]

    def _terms(self, row: int) -> tuple[list[float], list[Array]]:
        match _Stage(int(self._known["stage"])):
            case _Stage.FRAME:
                return self._frame_terms(row)
            case _Stage.ROOT:
                return [], [self._root_terms(row)]
            case _Stage.KURTOSIS:
                kurtosis = self._zeros(*[self._support.dimension] * 2)
                for k, cloud, share in self._pulling(row):
                    kurtosis[k] = share * self._shapes[k].kurtosis_of(cloud)
                return [], [kurtosis]
            case _Stage.PROFILES:
                found = [np.zeros(shape.profile_size) for shape in self._shapes]
                for k, cloud, share in self._pulling(row):
                    found[k] = share * self._shapes[k].profiles_of(
                        cloud, self._known["kurtosis"][k]
                    )
                return [], found
            case _Stage.ATOMS:
                return self._atom_terms(row)

    def _frame_terms(self, row: int) -> tuple[list[float], list[Array]]:
        census, dimension = self._census, self._support.dimension
        frame = self._zeros(4, dimension)
        is_short = False
        for k, cloud, _ in self._pulling(row):
            frame[k] = cloud.scatter.mean, cloud.scatter.spread, *cloud.range
            is_short |= len(cloud.points) <= dimension
        frame = np.ldexp(frame, -census.exponents[self._keys, None])
        pull = census.pull(self._holdings[row])[self._keys, None, None]
        return [float(is_short)], [means.parts(pull, frame)]

    def _root_terms(self, row: int) -> Array:
        """The fixed point F = Σ w_i L_i O_i, where O_i turns the site's root L_i towards F."""
        roots = np.zeros_like(self._known["root"])
        for k, cloud, share in self._pulling(row):
            roots[k] = share * cloud.turned_root(self._scales[k], self._known["root"][k])
        return roots

    def _atom_terms(self, row: int) -> tuple[list[float], list[Array]]:
        """T_i(X) − T(X), and the Sinkhorn divergence to the atoms X, but for a constant."""
        known, gamma = self._known, self._support.default_gamma()
        moves = np.zeros_like(known["atoms"])
        potentials = known.get(f"potentials {row}", known["own potentials"]).copy()
        divergence = 0.0
        for k, cloud, share in self._pulling(row):
            points, masses = self._shapes[k].few_of(cloud)
            atoms = known["atoms"][k]
            pull = entropic.pull(points, masses, atoms, potentials[k], gamma, _SINKHORN_STEPS)
            moves[k] = share * (pull.places - known["own places"][k])
            potentials[k] = pull.potential
            divergence += share * (pull.cost - known["own costs"][k] / 2)
        known[f"potentials {row}"] = potentials
        return [divergence / (len(self._keys) * self._support.dimension)], [moves]

    def _take(self, figures: Array, totals: Array, round_number: int) -> Check | None:
        known, dimension = self._known, self._support.dimension
        stage = _Stage(int(known["stage"]))
        known["steps"] = known["steps"] + 1
        is_done = True
        match stage:
            case _Stage.FRAME:
                self._take_frame(figures, totals)
            case _Stage.ROOT:
                is_done = self._take_root(totals.reshape(-1, dimension, dimension), round_number)
            case _Stage.KURTOSIS:
                known["kurtosis"] = totals.reshape(-1, dimension, dimension)
            case _Stage.PROFILES:
                known["profiles"] = totals
                start = first_atoms(self._support.most_atoms, dimension)
                self._place(np.array([start] * len(self._keys)))
            case _Stage.ATOMS:
                return self._take_moves(float(figures[0]), totals, round_number)
        if is_done:
            known |= {"stage": np.array(stage + 1), "steps": np.array(0)}
        return None

    def _take_frame(self, figures: Array, totals: Array) -> None:
        census, dimension = self._census, self._support.dimension
        weights = census.weights[:, self._keys, None, None]
        frame = means.mean(totals.reshape(2, -1, 4, dimension), weights)
        self._known |= {
            "frame": np.ldexp(frame, census.exponents[self._keys, None]),
            "root": self._zeros(dimension, dimension) + np.eye(dimension),
            "is short": np.array(figures[0] > 0),
        }

    def _take_root(self, root: Array, round_number: int) -> bool:
        known, tolerance = self._known, self._settings.tolerance
        sizes = np.abs(root).max(axis=2, keepdims=True)
        change = float((np.abs(root - known["root"]) * reciprocal(sizes)).max())
        known |= {"root": root, "root change": np.array(change)}
        patient, most = _SCATTER_STEPS
        enough = tolerance / 100 if known["steps"] < patient else tolerance * 10
        is_late = known["steps"] >= most or round_number >= self._settings.max_rounds
        return bool(change <= enough or is_late)

    def _take_moves(self, divergence: float, moves: Array, round_number: int) -> Check:
        """v = β v + Σ w_i T_i(X) − T(X), and X = whitened(X + v)."""
        known = self._known
        stride = 0.7 ** max(int(known["steps"]) - _FULL_STEPS, 0)
        velocity = _MOMENTUM * known.get("velocity", 0) + moves.reshape(known["atoms"].shape)
        known["velocity"] = velocity
        self._place(known["atoms"] + stride * velocity)
        # With momentum the divergence can pause, so it must hold still for two steps.
        recent = np.append(known.get("divergences", divergence + np.ones(2)), divergence)
        known["divergences"] = recent[1:]
        change = max(float(np.abs(np.diff(recent)).max()), float(known["root change"]) / 100)
        return Check(round_number, 0.0, residual=change, consensus=0.0, dual_value=divergence)

    def _place(self, atoms: Array) -> None:
        """Whiten the atoms, and find their plan to themselves."""
        known, gamma = self._known, self._support.default_gamma()
        atoms = np.array([recoloured(x, s.span) for x, s in zip(atoms, self._shapes, strict=True)])
        masses = np.full(atoms.shape[1], 1 / atoms.shape[1])
        earlier = known.get("own potentials", np.zeros(atoms.shape[:2]))
        pulls = [
            entropic.pull(points, masses, points, potential, gamma, _SINKHORN_STEPS)
            for points, potential in zip(atoms, earlier, strict=True)
        ]
        known |= {
            "atoms": atoms,
            "own places": np.array([pull.places for pull in pulls]),
            "own potentials": np.array([pull.potential for pull in pulls]),
            "own costs": np.array([pull.cost for pull in pulls]),
        }

    @cached_property
    def _profiles(self) -> list[Array]:
        sizes = [shape.profile_size for shape in self._shapes]
        return np.split(self._known["profiles"], np.cumsum(sizes)[:-1])

    def _answer(self) -> Answer:
        known, count = self._known, self._support.most_atoms
        parts = zip(self._shapes, known["atoms"], known["kurtosis"], self._profiles, strict=True)
        points = np.concatenate([shape.finished(*rest) for shape, *rest in parts])
        notes = []
        if known["is short"]:
            notes.append(
                "a site has no more rows than columns, so it has no spread in some directions, "
                "and the barycenter is narrower there. Use fewer columns, or give it weight 0."
            )
        atoms = self._census.found(points, np.full(len(self._keys), count), notes)
        return Answer(atoms, np.full(len(points), 1 / count))

    def _map(self, row: int, answer: Answer) -> Array:
        maps = [np.zeros(0)] * len(self._keys)
        for k, cloud in self._clouds[row].items():
            atoms = answer.atoms.points[answer.atoms.slice_of(k)]
            kurtosis = self._known["kurtosis"][k]
            maps[k] = self._shapes[k].map_of(cloud, atoms, kurtosis, self._profiles[k]).packed()
        return blocks.of_blocks(maps)
