"""Results on disk. docs/results.md describes the folder."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.model.problem import check_name
from barymesh.model.supports import stored_support
from barymesh.results.history import Check
from barymesh.results.listing import read_whole
from barymesh.results.result import Origin, Outcome, Result

VERSION = 2
_PLAIN: tuple[str, ...] = (
    "converged",
    "rounds",
    "method",
    "gamma",
    "tolerance",
    "debias",
    "solve_seconds",
)
_PLAIN += ("route", "masked")
_PER_AGENT: tuple[str, ...] = ("pid", "bytes_sent", "restarts", "weight", "sampling_error")
_PER_AGENT += ("epsilon", "noise_error", "holds_data")
"""Format 1 lacks the second line of each, and the origin and warnings. Their defaults suit it."""


def to_parts(result: Result) -> tuple[dict[str, Any], dict[str, Array]]:
    """The summary, and the arrays by their paths in the folder without `.npy`."""
    support = result.support
    if callable(support.cost):
        raise InputError("a result with a cost function cannot be stored. Save its arrays.")
    described, arrays = support._stored()
    arrays["barycenter"] = result.barycenter
    for name, agent in result.agents.items():
        arrays[f"agents/{name}"] = agent.estimate
        if agent.potential is not None:
            arrays[f"potentials/{name}"] = agent.potential
    summary = {
        "version": VERSION,
        **{key: getattr(result, key) for key in _PLAIN},
        **asdict(result.origin),
        "privacy": result.privacy,
        "warnings": result.warnings,
        "columns": result.columns,
        "consensus": result.consensus,
        "disagreement": result.disagreement,
        "sampling_error": result.sampling_error,
        "agents": {n: {k: getattr(a, k) for k in _PER_AGENT} for n, a in result.agents.items()},
        "support": {"kind": support._kind, "cost": support.cost, **described},
        "edges": result.edges,
        "history": [asdict(check) for check in result.history],
    }
    return summary, arrays


def from_parts(summary: Mapping[str, Any], array: Callable[[str], Array | None]) -> Result:
    """The inverse of `to_parts`. `array` gives None for a path that is not there."""
    if summary["version"] > VERSION:
        raise InputError(f"it has format {summary['version']}, which needs a newer barymesh.")
    support = stored_support(summary["support"], array)

    def required(key: str) -> Array:
        if (values := array(key)) is None or values.size != support.size:
            raise InputError(f"{key}.npy is missing or has the wrong size. Run the job again.")
        return values.reshape(support.shape)

    history = tuple(Check(**check) for check in summary["history"])
    agents = {}
    for name, figures in summary["agents"].items():
        check_name(name, "agents")
        if (potential := array(f"potentials/{name}")) is not None and not support._atoms:
            images = () if potential.size == support.size else (-1,)
            potential = potential.reshape(*images, *support.shape)
        agents[name] = Outcome(
            name=name,
            estimate=required(f"agents/{name}"),
            potential=potential,
            support=support._atoms,
            converged=summary["converged"],
            rounds=summary["rounds"],
            history=history,
            **{key: figures[key] for key in _PER_AGENT if key in figures},
        )
    return Result(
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
        ),
        columns=tuple(summary.get("columns", ())),
        warnings=tuple(summary.get("warnings", ())),
        **{key: summary[key] for key in _PLAIN if key in summary},
    )


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read what `barymesh run`, `simulate`, `result` or an agent wrote."""
    try:
        return read_whole(Path(folder), from_parts)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{folder} has no summary.json. Name the --out folder of a run.") from None
    except (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{folder}: the results are damaged. Run the job again.") from None
