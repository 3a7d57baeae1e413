"""Results on disk. docs/results.md describes the folder."""

import json
import os
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.arrays import Array
from barymesh.errors import InputError
from barymesh.model.problem import check_name
from barymesh.model.supports import Circle, Cost, Grid, Points, Support
from barymesh.protocol.stopping import Check
from barymesh.results.result import Outcome, Result

VERSION = 1
_PLAIN = ("converged", "rounds", "method", "gamma", "tolerance", "debias", "solve_seconds")
_PER_AGENT = ("pid", "bytes_sent", "restarts", "weight", "sampling_error")


def to_parts(result: Result) -> tuple[dict[str, Any], dict[str, Array]]:
    """The summary, and the arrays by their paths in the folder without `.npy`."""
    support, arrays = _support_parts(result.support)
    arrays["barycenter"] = result.barycenter
    for name, agent in result.agents.items():
        arrays[f"agents/{name}"] = agent.estimate
        if agent.potential is not None:
            arrays[f"potentials/{name}"] = agent.potential
    summary = {
        "version": VERSION,
        **{key: getattr(result, key) for key in _PLAIN},
        "consensus": result.consensus,
        "disagreement": result.disagreement,
        "sampling_error": result.sampling_error,
        "agents": {n: {k: getattr(a, k) for k in _PER_AGENT} for n, a in result.agents.items()},
        "support": support,
        "edges": result.edges,
        "history": [asdict(check) for check in result.history],
    }
    return summary, arrays


def from_parts(summary: Mapping[str, Any], array: Callable[[str], Array | None]) -> Result:
    """The inverse of `to_parts`. `array` gives None for a path that is not there."""
    if summary["version"] > VERSION:
        raise InputError(f"it has format {summary['version']}, which needs a newer barymesh.")
    support = _support_from(summary["support"], array)

    def required(key: str) -> Array:
        if (values := array(key)) is None or values.size != support.size:
            raise InputError(f"{key}.npy is missing or has the wrong size. Run the job again.")
        return values.reshape(support.shape)

    history = tuple(Check(**check) for check in summary["history"])
    agents = {}
    for name, figures in summary["agents"].items():
        check_name(name, "agents")
        potential = array(f"potentials/{name}")
        agents[name] = Outcome(
            name=name,
            estimate=required(f"agents/{name}"),
            potential=None if potential is None else potential.reshape(support.shape),
            converged=summary["converged"],
            rounds=summary["rounds"],
            history=history,
            **{key: figures[key] for key in _PER_AGENT},
        )
    return Result(
        barycenter=required("barycenter"),
        agents=agents,
        history=history,
        support=support,
        edges=tuple((a, b) for a, b in summary["edges"]),
        **{key: summary[key] for key in _PLAIN},
    )


def save_result(
    result: Result, folder: Path, extras: Callable[[Path], object] | None = None
) -> None:
    """Write the result, and whatever `extras` puts in the folder that it is given.

    Earlier results are replaced only once every new file is complete.
    """
    summary, arrays = to_parts(result)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as temporary:
            stage = Path(temporary)
            for key, values in arrays.items():
                (stage / key).parent.mkdir(exist_ok=True)
                np.save(stage / f"{key}.npy", values)
            if extras:
                extras(stage)
            files = sorted(p.relative_to(stage).as_posix() for p in stage.rglob("*") if p.is_file())
            text = json.dumps(summary | {"files": files}, indent=1, allow_nan=False)
            (stage / "summary.json").write_text(text + "\n", encoding="utf-8")
            stale = _files_of_earlier_result(folder) - set(files)
            for name in (*files, "summary.json"):
                (folder / name).parent.mkdir(exist_ok=True)
                (stage / name).replace(folder / name)
            for name in stale:
                (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write the results: {error.strerror or error}. "
            "Free some space, or choose another folder."
        ) from None


def _files_of_earlier_result(folder: Path) -> set[str]:
    try:
        listed = json.loads((folder / "summary.json").read_bytes())["files"]
        return {
            name for name in listed if (folder / name).resolve().is_relative_to(folder.resolve())
        }
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Read what `barymesh run`, `simulate`, `result` or an agent wrote."""

    def array(key: str) -> Array | None:
        path = Path(folder, f"{key}.npy")
        return np.load(path, allow_pickle=False) if path.exists() else None

    try:
        return from_parts(json.loads(Path(folder, "summary.json").read_bytes()), array)
    except InputError as error:
        raise InputError(f"{folder}: {error}") from None
    except FileNotFoundError:
        raise InputError(f"{folder} has no summary.json. Name the --out folder of a run.") from None
    except (OSError, EOFError, ValueError, LookupError, TypeError, AttributeError):
        raise InputError(f"{folder}: the results are damaged. Run the job again.") from None


def _support_parts(support: Support) -> tuple[dict[str, Any], dict[str, Array]]:
    if callable(support.cost):
        raise InputError("a result with a cost function cannot be stored. Save its arrays.")
    described: dict[str, Any] = {"kind": "points", "cost": support.cost}
    arrays = {}
    if isinstance(support, Grid):
        axes = [[float(a.start), float(a.stop), int(a.points)] for a in support.axes]
        described |= {"kind": "grid", "axes": axes}
    elif isinstance(support, Circle):
        described |= {"kind": "circle", "points": int(support.size)}
    elif isinstance(support, Points):
        described |= {"points": support.size, "dimension": support.dimension}
        if support.has_coordinates:
            arrays["support/points"] = support.points
        if support.cost_matrix is not None:
            arrays["support/cost_matrix"] = support.cost_matrix
        described["arrays"] = list(arrays)
    return described, arrays


def _support_from(described: Mapping[str, Any], array: Callable[[str], Array | None]) -> Support:
    cost: Cost = described["cost"]
    if described["kind"] == "grid":
        return Grid(*described["axes"], cost=cost)
    if described["kind"] == "circle":
        return Circle(described["points"], cost=cost)
    found = {}
    for key in described["arrays"]:
        if (values := array(key)) is None:
            raise InputError(f"{key}.npy is missing. Run the job again.")
        found[key] = values.reshape(described["points"], -1)
    return Points(
        found.get("support/points"), cost_matrix=found.get("support/cost_matrix"), cost=cost
    )
