"""Results on disk. docs/results.md describes the folder."""

import hashlib
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict
from typing import Any, Protocol

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.model.problem import is_safe_name
from barymesh.model.supports import Support, stored_support
from barymesh.results.findings import Findings
from barymesh.results.history import Check
from barymesh.results.result import Origin, Outcome, RunResult, SiteMap

VERSION = 3
_PLAIN: tuple[str, ...] = (
    "converged",
    "rounds",
    "method",
    "gamma",
    "tolerance",
    "debias",
    "solve_seconds",
)
_PLAIN += ("route", "masked", "reach", "robust")
_PER_AGENT: tuple[str, ...] = ("pid", "bytes_sent", "restarts", "weight", "sampling_error")
_PER_AGENT += ("epsilon", "noise_error", "holds_data", "own_warnings", "epsilon_spent")
"""Format 1 lacks the second line of each, and the origin and warnings. Their defaults suit it."""


def _file_stems(names: Collection[str]) -> dict[str, str]:
    """Each agent's name, or a digest of it where the name would not do as a file's.

    A call from Python allows any name, and some file systems take A.npy and a.npy for one file.
    """
    uses = Counter(name.lower() for name in names)
    return {
        name: name
        if is_safe_name(name) and uses[name.lower()] == 1
        else "_" + hashlib.sha256(ascii(name).encode()).hexdigest()[:16]
        for name in names
    }


def to_parts(result: RunResult) -> tuple[dict[str, Any], dict[str, Array]]:
    """The summary, and the arrays by their paths in the folder without `.npy`."""
    support = result.support
    if callable(support.cost):
        raise InputError("a result with a cost function cannot be stored. Save its arrays.")
    described, arrays = support.to_stored()
    arrays["barycenter"] = result.barycenter
    stems = _file_stems(result.agents)
    maps = {name: agent.site_map for name, agent in result.agents.items() if agent.site_map}
    arrays |= {f"agents/{stems[name]}": agent.estimate for name, agent in result.agents.items()}
    arrays |= {f"potentials/{stems[name]}": each.to_array() for name, each in maps.items()}
    summary = {
        "version": min((each.version for each in maps.values()), default=VERSION),
        **{key: getattr(result, key) for key in _PLAIN},
        **asdict(result.origin),
        "solver": result.solver,
        **result.findings.to_summary(),
        "privacy": result.privacy,
        "warnings": result.warnings,
        "columns": result.columns,
        "consensus": result.consensus,
        "disagreement": result.disagreement,
        "sampling_error": result.sampling_error,
        "agents": {n: {k: getattr(a, k) for k in _PER_AGENT} for n, a in result.agents.items()},
        "support": {"kind": support.kind, "cost": support.cost, **described},
        "edges": result.edges,
        "history": [asdict(check) for check in result.history],
    }
    return summary, arrays


class StoredFamily(Protocol):
    """What a family of solvers knows about its stored results."""

    def read_map(self, stored: Array, version: int) -> SiteMap:
        """The inverse of `SiteMap.to_array`, for a result of this format version."""

    def earlier_solver(self, method: str) -> str:
        """The solver of a result that is too old to name it."""


def from_parts(
    summary: Mapping[str, Any],
    array: Callable[[str], Array | None],
    family_of: Callable[[Support], StoredFamily],
) -> RunResult:
    """The inverse of `to_parts`. `array` gives None for a path that is not there."""
    if summary["version"] > VERSION:
        raise InputError(f"it has format {summary['version']}, which needs a newer barymesh.")
    support = stored_support(summary["support"], array)

    family = family_of(support)

    def required(key: str) -> Array:
        if (values := array(key)) is None or values.size != support.size:
            raise InputError(f"{key}.npy is missing or has the wrong size. Run the job again.")
        return values.reshape(support.shape)

    history = tuple(Check(**check) for check in summary["history"])
    findings = Findings.from_summary(summary)
    agents = {}
    stems = _file_stems(summary["agents"])
    for name, stated in summary["agents"].items():
        own = {key: stated[key] for key in _PER_AGENT if key in stated}
        stored = array(f"potentials/{stems[name]}")
        agents[name] = Outcome(
            name=name,
            estimate=required(f"agents/{stems[name]}"),
            site_map=None if stored is None else family.read_map(stored, summary["version"]),
            support=support,
            converged=summary["converged"],
            rounds=summary["rounds"],
            history=history,
            findings=findings,
            **own | {"own_warnings": tuple(own.get("own_warnings", ()))},
        )
    return RunResult(
        barycenter=required("barycenter"),
        agents=agents,
        history=history,
        support=support,
        edges=tuple((a, b) for a, b in summary["edges"]),
        origin=Origin(
            summary.get("job", ""),
            summary.get("epoch", 0),
            tuple(summary.get("absent", ())),
            summary.get("data_versions", {}),
            summary.get("question", ""),
        ),
        solver=summary.get("solver") or family.earlier_solver(summary["method"]),
        columns=tuple(summary.get("columns", ())),
        warnings=tuple(summary.get("warnings", ())),
        **{key: summary[key] for key in _PLAIN if key in summary},
    )
