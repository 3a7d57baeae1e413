"""barymesh beside POT and OTT-JAX, to the same L1 error against an independent answer."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from barymesh import Grid, Histogram, Result
from barymesh.arrays import Array
from barymesh.job.load import load_job
from barymesh.model.problem import Problem
from barymesh.protocol.engine import Engine
from barymesh.protocol.gossip import GossipRoute
from barymesh.simulation import solve
from barymesh.solvers.families import solver_for
from barymesh.solvers.fixed.oracles import ExactOracle
from barymesh.solvers.fixed.quantisation import quantised_length
from benchmarks.agents import bare_round_seconds
from benchmarks.peers import PEERS, Peer
from benchmarks.tools import ACCURACY, CASES, Row, run, worst_error

_BUDGET_SECONDS = 40.0
"""A peer that would take longer is timed for a few iterations, and extrapolated."""


@dataclass(frozen=True)
class Case:
    folder: Path
    problem: Problem
    images: Array
    expected: Array

    @staticmethod
    def named(name: str) -> "Case":
        problem = load_job(CASES / name / "job.yaml").problem()
        images = [m.measure.masses for m in problem.members if isinstance(m.measure, Histogram)]
        return Case(CASES / name, problem, np.stack(images), np.load(CASES / name / "expected.npy"))

    def error(self, barycenter: Array) -> float:
        return float(np.abs(barycenter.ravel() - self.expected.ravel()).sum())

    def report(self, result: Result) -> str:
        """How a run went. One that misses the accuracy must not be compared with the peers."""
        if (error := worst_error(result, self.expected)) > ACCURACY:
            raise RuntimeError(f"the error is {error}")
        return f"{result.solve_seconds:.3f} s for {result.rounds} rounds to L1 {error:.1e}"


def rounds_to(problem: Problem, expected: Array, accuracy: float) -> int:
    """The first round at which every agent is this near the answer."""
    engine = Engine(
        replace(problem, settings=replace(problem.settings, tolerance=1e-5, route="edges")),
        solver_for,
    )
    while not engine.finished:
        engine.advance()
        if not isinstance(engine.route, GossipRoute):
            continue
        # The agents are about to send the logarithms of their estimates.
        errors = np.abs(np.exp(engine.route.links.vectors) - expected.ravel())
        if errors.sum(axis=1).max() <= accuracy:
            return engine.round + 1
    raise RuntimeError("the accuracy was not reached")


def _central_iterations(case: Case) -> int:
    """How many iterated Bregman projections, which all the peers run, reach the accuracy."""
    names, grid = [m.name for m in case.problem.members], Grid.image(case.expected.shape)
    measures = [member.measure for member in case.problem.members if member.measure]
    oracle = ExactOracle(names, measures, grid, case.problem.settings.gamma, 0)
    u = np.zeros((len(names), grid.size))
    for iteration in range(1, 100_000):
        logs, _ = oracle.evaluate(u)
        if case.error(np.exp(logs.mean(axis=0))) <= ACCURACY:
            return iteration
        u += logs.mean(axis=0) - logs
    raise RuntimeError("the accuracy was not reached")


def _time_peer(peer: Peer, case: Case, needed: int) -> tuple[float, int, str]:
    """Seconds to the accuracy (infinite if it is not reached), iterations, and how it went."""
    gamma = case.problem.settings.gamma
    one, three = (peer(case.images, gamma, count) for count in (1, 3))
    each = max(three.seconds - one.seconds, 0) / 2
    if each * needed > _BUDGET_SECONDS and np.isfinite(three.barycenter).all():
        how = f"{each:.2g} s an iteration, extrapolated to {needed}; result unchecked"
        return each * needed, needed, how
    for count in (needed, 2 * needed):
        attempt = peer(case.images, gamma, count)
        if not ACCURACY < (error := case.error(attempt.barycenter)) < 10 * ACCURACY:
            break
    if not error <= ACCURACY:
        return math.inf, needed, f"wrong: L1 error {error:.2g} after {count} iterations"
    # Each peer gets the least count that is enough for it, to within 5%.
    too_few = count // 3 if count == needed else needed
    while count - too_few > needed / 20:
        middle = (count + too_few) // 2
        shorter = peer(case.images, gamma, middle)
        if case.error(shorter.barycenter) <= ACCURACY:
            count, attempt = middle, shorter
        else:
            too_few = middle
    again = [peer(case.images, gamma, count).seconds for _ in range(4 * (attempt.seconds < 2))]
    compiling = f", after {attempt.compile_seconds:.1f} s compiling" * (attempt.compile_seconds > 0)
    return min([attempt.seconds, *again]), count, f"{count} iterations{compiling}"


def _peers(case: Case, ours: float, times: dict[str, float]) -> Iterator[Row]:
    # The modes of a library share their starting point, and so their number of iterations.
    needed = dict.fromkeys(["POT", "OTT-JAX"], _central_iterations(case))
    for name, peer in PEERS.items():
        library = name.partition(",")[0]
        times[name], needed[library], how = _time_peer(peer, case, needed[library])
        ratio = f"{times[name]:,.2f} s, {times[name] / ours:,.1f}× ours: "
        yield Row(f"{case.folder.name}, {name}", (ratio if times[name] < math.inf else "") + how)


def mri(*, peers: bool = True) -> Iterator[Row]:
    case = Case.named("mri-4")
    job = case.folder / "job.yaml"

    def timed(*flags: object) -> tuple[float, str]:
        best = min((run(job, *flags) for _ in range(5)), key=lambda one: one.result.solve_seconds)
        seconds, how = best.result.solve_seconds, case.report(best.result)
        return seconds, f"{how}, and {best.seconds - seconds:.1f} s to start and write"

    rounds = rounds_to(case.problem, case.expected, ACCURACY)
    ours, how = timed("--max-rounds", rounds)
    yield Row("mri-4, four agents with TLS, stopped at the accuracy as the peers are", how)
    yield Row("mri-4, the same, stopping by themselves", timed("--tolerance", ACCURACY)[1])
    bare = min(
        bare_round_seconds(4, rounds, quantised_length(case.expected.size)) for _ in range(3)
    )
    yield Row("mri-4, bare gRPC streams for those rounds", f"{bare * rounds:.3f} s")
    peak = run(job, memory=True).peak_mb
    yield Row("mri-4, memory of an agent", f"{peak:.0f} MB")
    if not peers:
        return
    times: dict[str, float] = {}
    yield from _peers(case, ours, times)
    ratio = min(seconds for name, seconds in times.items() if "log domain" in name) / ours
    yield Row("mri-4, against the fastest log-domain peer", f"{ratio:.0f}×")
    ratio = min(times.values()) / ours
    yield Row("mri-4, against the fastest right peer", f"{ratio:.1f}×")


def digits(*, peers: bool = True) -> Iterator[Row]:
    case = Case.named("digits-50")

    def timed(**changes: float) -> tuple[float, str]:
        settings = replace(case.problem.settings, **changes)  # type: ignore[arg-type]
        results = [solve(replace(case.problem, settings=settings)) for _ in range(5)]
        best = min(results, key=lambda result: result.solve_seconds)
        return best.solve_seconds, case.report(best)

    ours, how = timed(max_rounds=rounds_to(case.problem, case.expected, ACCURACY))
    yield Row("digits-50, simulator, stopped at the accuracy as the peers are", how)
    yield Row("digits-50, simulator, stopping by itself", timed(tolerance=ACCURACY)[1])
    if not peers:
        return
    times: dict[str, float] = {}
    yield from _peers(case, ours, times)
    ratio = times["POT, default"] / ours
    yield Row("digits-50, against POT's default", f"{ratio:.2f}×")
    ratio = times["OTT-JAX, log domain, float64"] / ours
    yield Row("digits-50, against OTT-JAX's default mode", f"{ratio:.0f}×")
    ratio = min(seconds for name, seconds in times.items() if name.startswith("OTT")) / ours
    yield Row("digits-50, against OTT-JAX at its best", f"{ratio:.2g}×")
