"""Ten agents' local barycenters over the rounds: Gaussians on a line, von Mises on a circle."""

from pathlib import Path
from typing import Any

import numpy as np

from barymesh.arrays import nest, unnest
from barymesh.model.problem import Problem
from experiments import drawing, problems
from experiments.tracing import Numbers, position, trace

_AGENTS = 10


def measure_gaussians(quick: bool) -> Numbers:
    return _measure(problems.gaussians(_AGENTS, "erdos_renyi"), quick)


def measure_von_mises(quick: bool) -> Numbers:
    return _measure(problems.von_mises(_AGENTS, "erdos_renyi"), quick)


def draw_gaussians(numbers: Numbers, out: Path) -> str:
    return _draw(numbers, out / "gaussians.png", polar=False)


def draw_von_mises(numbers: Numbers, out: Path) -> str:
    return _draw(numbers, out / "von-mises.png", polar=True)


def _measure(problem: Problem, quick: bool) -> Numbers:
    # The paper stops at 500. The last column shows where its method goes from there.
    at = (1, 50) if quick else (1, 100, 200, 500, 5000)
    answer = problems.answer_to(problem)
    numbers: Numbers = {
        "at": np.array(at),
        "answer": answer,
        "z": problems.points_of(problem)[:, 0],
    }
    for method, run in problems.both_methods(problem, at[-1]).items():
        numbers |= nest(method, trace(run, answer, at, shown=_AGENTS))
    return numbers


def _draw(numbers: Numbers, path: Path, polar: bool) -> str:
    at, z = numbers["at"].tolist(), numbers["z"]
    options: dict[str, Any] = {"subplot_kw": {"polar": True}} if polar else {"sharey": True}
    figure, axes = drawing.panels(2, len(at), (2.6, 2.7 if polar else 2.2), **options)
    # On a circle, the curve returns to its first point.
    order = np.arange(len(z) + polar) % len(z)
    rows = []
    for (method, label), strip in zip(drawing.METHODS.items(), axes, strict=True):
        run = unnest(method, numbers)
        for number, axis in zip(at, strip, strict=True):
            k = position(run, number)
            axis.fill(z[order], numbers["answer"][order], color="0.8", label="barycenter")
            axis.plot(z[order], run["estimates"][k][:, order].T, linewidth=1)
            axis.set_title(drawing.round_title(number, run["round"][k]), fontsize=10)
            if polar:
                axis.set_xticks(np.arange(4) * np.pi / 2, ["0", "π/2", "π", "3π/2"])
                axis.set_yticklabels([])
        strip[0].set_ylabel(label, labelpad=24 if polar else None)
        rows.append([label, *(f"{run['error'][position(run, number)]:.2g}" for number in at)])
    figure.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside lower center")
    drawing.save(figure, path)
    return drawing.table([drawing.ERROR, *(f"N = {number:,}" for number in at)], rows)
