"""The memory and traffic that a job will need. Memory is an estimate, counted in vectors."""

import numpy as np

from barymesh.methods.choice import vector_bytes
from barymesh.methods.codings import changes_bytes, sends_changes
from barymesh.methods.debias import LEAST_CYCLE
from barymesh.model.cohort import Cohort
from barymesh.model.measures import Gaussian, Histogram, Measure, Sampler, Samples
from barymesh.model.rows import Keyed
from barymesh.model.settings import Settings
from barymesh.model.supports import Support
from barymesh.numerics import quadrature
from barymesh.numerics.kernels.cloud import MAX_CACHED
from barymesh.numerics.oracles import _CONDENSE_ABOVE
from barymesh.protocol.edges import FIGURES_BYTES

_AGENT_PROCESS, _SIMULATOR_PROCESS = 80_000_000, 60_000_000


def message_bytes(support: Support, settings: Settings) -> int:
    """What an agent sends to one neighbour in a round, on average, without gRPC's framing."""
    if support._free or not sends_changes(support.size, settings):
        return vector_bytes(support, settings) + FIGURES_BYTES
    # Half of a vector in floats is debiasing's. It crosses an edge at most once in a cycle.
    aside = vector_bytes(support, settings) // (2 * LEAST_CYCLE) if settings.debias is True else 0
    return changes_bytes(support.size) + aside + FIGURES_BYTES


def measure_bytes(support: Support, settings: Settings, measure: Measure | None) -> int:
    """The data, and the kernel that is kept for it."""
    if measure is None:
        return 0
    if support._free:
        # The rows, their sorted or whitened copies, and the plan between some rows and the atoms.
        values = measure.points.size if isinstance(measure, Samples | Keyed) else 1 << 18
        rows = values // support.dimension
        return 8 * (4 * values + 12 * rows) + (40_000_000 if support.dimension > 1 else 0)
    if support._product_axes and isinstance(measure, Histogram):
        return 3 * measure.masses.nbytes
    if isinstance(measure, Cohort):
        # Each image has a potential, a velocity and a gradient, as an agent has.
        each = (measure_bytes(support, settings, Histogram(image)) for image in measure.images)
        return sum(each) + 12 * measure.images.nbytes
    if support._product_axes and isinstance(measure, Gaussian) and support.dimension > 1:
        nodes = [axis.points for axis in quadrature.lattice(measure, support, settings.gamma)[0]]
        return 8 * 8 * int(np.prod(nodes, dtype=float))
    if isinstance(measure, Sampler):
        atoms = measure.pool or max(4096, (1 << 24) // support.size)
    elif isinstance(measure, Samples | Histogram):
        atoms = int(np.count_nonzero(measure.masses))
    else:
        atoms = len(
            quadrature.atoms_of(measure, support, settings.gamma, np.random.default_rng(0)).masses
        )
    data = 3 * 8 * atoms * (support.dimension + 1)
    if settings.method != "sinkhorn" and settings.batch != "exact":
        return data
    if support.dimension == 1 and atoms > _CONDENSE_ABOVE:
        atoms = min(atoms, 20 * support.size)
    return data + 8 * (atoms * support.size if atoms * support.size <= MAX_CACHED else 0)


def agent_bytes(support: Support, settings: Settings, degree: int) -> int:
    """One real agent, without its data. It also keeps messages that it may have to send again."""
    messages = (8 + 6 * degree) * message_bytes(support, settings)
    return _AGENT_PROCESS + _arrays(support, settings, 1, degree) + messages


def simulator_bytes(support: Support, settings: Settings, agents: int, edges: int) -> int:
    """All agents in one process, without their data."""
    return _SIMULATOR_PROCESS + _arrays(support, settings, agents, edges)


def _arrays(support: Support, settings: Settings, agents: int, edges: int) -> int:
    if support._free:
        return (6 + 8 * agents) * vector_bytes(support, settings)
    vectors = (
        12
        + (14 if settings.debias is True else 10 if settings.debias else 9) * agents
        + 1.5 * edges
    )
    matrix = support._matrix
    squares = 0 if matrix is None else matrix.size
    if settings.debias is True and not support._product_axes and support.size**2 <= MAX_CACHED:
        squares += 2 * support.size**2
    return int(8 * (vectors * support.size + squares))
