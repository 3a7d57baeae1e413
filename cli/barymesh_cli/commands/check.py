"""barymesh check: test a job or site file, and say what it will cost and reveal."""

import argparse
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from barymesh.building import review
from barymesh.job import needs
from barymesh.job.disclosing import check_grid_not_fitted, disclosure, spending, spending_warnings
from barymesh.job.for_images import PixelsSpec
from barymesh.job.load import Job, Site, load_either
from barymesh.model.problem import Member
from barymesh.notices import warn
from barymesh.solvers.families import family_of
from barymesh_cli.exits import Exit
from barymesh_proto.network.identity import check_keys_beside

_EXACT_DIAMETER = 1_000_000
"""Agents times edges, up to which every agent's distance from every other is measured."""


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("job", type=Path, metavar="JOB", help="The job file, or a site's own file.")
    add("--no-data", action="store_true", help="Do not read the data, which is at other sites.")
    add(
        "--ledger",
        type=Path,
        metavar="DIR",
        help="Show the total ε spent, by this ledger of `run`, `simulate` or `agent`.",
    )


def execute(arguments: argparse.Namespace) -> Exit:
    job = load_either(arguments.job)
    support, settings = job.support, job.settings
    privacy = [*disclosure(job), *spending(job, arguments.ledger)]
    if arguments.ledger:
        warn(*spending_warnings(job, arguments.ledger))
    if isinstance(job, Job):
        if not arguments.no_data:
            check_grid_not_fitted(job)
        lines = _of_job(job, read=not arguments.no_data)
    else:
        check_keys_beside(arguments.job, job.member.name)
        size = _bytes(family_of(support).message_bytes(settings))
        lines = {"agent": job.member.name, "traffic": f"{size} a round to each neighbour"}
    blur = _blur(job)
    solver = family_of(support).solver_name(settings)
    method = f"{solver}, to {settings.tolerance:g} within {settings.max_rounds:,} rounds"
    lines = {"support": support.in_words(), "gamma": blur, "method": method, **lines}
    unread = ", but its data was not read" if arguments.no_data and isinstance(job, Job) else ""
    print(f"{arguments.job} is valid{unread}.")
    for key, text in lines.items():
        print(f"  {key:<9}{text}")
    print(f"  {'privacy':<9}" + f"\n{'':<11}".join(privacy))
    return Exit.OK


def _of_job(job: Job, *, read: bool) -> dict[str, str]:
    support, settings, names = job.support, job.settings, job.names
    family = family_of(support)
    degrees = Counter(end for edge in job.edges for end in edge)
    held = dict.fromkeys(names, 0)

    def members() -> Iterator[Member]:
        for member in map(job.member, range(len(names) if read else 0)):
            if member.measure:
                held[member.name] = family.measure_bytes(settings, member.measure)
            yield member

    if read:
        job.compare_places()
    warn(*review(support, settings, members()))
    each = [needs.agent_bytes(family, settings, degrees[name]) + held[name] for name in names]
    together = needs.simulator_bytes(family, settings, len(names), len(job.edges))
    message, most = family_of(support).message_bytes(settings), max(degrees.values(), default=0)
    per_round = 2 * len(job.edges) * message
    return {
        "graph": _graph(job, [degrees[name] for name in names]),
        "memory": f"about {_bytes(max(each))} for the largest agent, {_bytes(sum(each))} for "
        f"`run` and {_bytes(together + sum(held.values()))} for `simulate`"
        + ("" if read else ", without the data"),
        "traffic": f"{_bytes(per_round)} a round, of which the busiest agent sends "
        f"{_bytes(most * message)}; {_bytes(per_round * settings.max_rounds)} at most in all",
    }


def _blur(job: Job | Site) -> str:
    unit = None
    if isinstance(job, Job) and isinstance(pixels := job.spec.support, PixelsSpec):
        unit = "in the units of spacing" if pixels.spacing else "in pixels"
        if pixels.affine:
            unit = f"in {pixels.unit or ('map units' if pixels.crs else 'millimetres')}"
    is_default = isinstance(job, Job) and job.spec.gamma is None
    return family_of(job.support).blur_in_words(job.settings, is_default=is_default, unit=unit)


def _graph(job: Job, degrees: list[int]) -> str:
    import networkx as nx

    if not job.edges:
        return "1 agent"
    graph: nx.Graph[str] = nx.Graph(job.edges)
    if len(degrees) * len(job.edges) <= _EXACT_DIAMETER:
        diameter = str(nx.diameter(graph))
    else:
        diameter = f"at least {nx.approximation.diameter(graph, seed=0)}"
    span = " to ".join(map(str, sorted({min(degrees), max(degrees)})))
    edges = f"{len(job.edges):,} edge{'s' if len(job.edges) > 1 else ''}"
    return f"{len(degrees):,} agents, {edges}, degree {span}, diameter {diameter}"


def _bytes(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"
