"""Pictures of the graph of agents, and of the run's convergence."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.collections import LineCollection

from barymesh.reports.plots.sheet import BLUE, GREY, SMALL, WIDTH, LegendItem, Sheet, scale
from barymesh.results.result import RunResult
from barymesh.solvers.families import family_of_result

MOST_EDGES = 1000
_MOST_NAMES = 24
_LEAST_ERROR = 1e-16
_ORANGE = "#d0451b"


def graph(result: RunResult, names: Sequence[str]) -> Sheet:
    """Agents on a ring, in the job's order. Of very many edges, an even selection is drawn."""
    radius = 0.6 if len(names) <= 6 else 1.15
    middle = radius + 0.28
    sheet = Sheet(2 * middle)
    axes = sheet.panel(WIDTH / 2 - middle, 0, 2 * middle, 2 * middle)
    axes.set(xlim=(-middle, middle), ylim=(-middle, middle))
    axes.set_axis_off()
    angles = math.tau * np.arange(len(names)) / len(names)
    outward = np.column_stack([np.sin(angles), np.cos(angles)])
    places = dict(zip(names, radius * outward, strict=True))
    drawn = result.edges[:: math.ceil(len(result.edges) / MOST_EDGES) or 1]
    lines = [(places[a], places[b]) for a, b in drawn]
    axes.add_collection(LineCollection(lines, color=GREY, linewidth=1 if len(lines) < 200 else 0.2))
    size = min(max(300 / len(names), 1.5), 7)
    axes.plot(*radius * outward.T, "o", color=BLUE, markersize=size)
    if len(names) <= _MOST_NAMES:
        for name, (x, y) in zip(names, (radius + 0.14) * outward, strict=True):
            side = "center" if abs(x) < 0.05 else "left" if x > 0 else "right"
            sheet.write(
                WIDTH / 2 + x, middle - y, name, room=WIDTH / 2 - abs(x), size=SMALL, ha=side
            )
    return sheet


def convergence(result: RunResult) -> Sheet:
    """The errors by round, above the tolerance that they must reach."""
    rounds = [check.round for check in result.history]
    curves = family_of_result(result.support).error_curves(result)
    legend = [
        LegendItem(name, {"color": c}) for name, c in zip(curves, (BLUE, _ORANGE), strict=False)
    ]
    limit = LegendItem("tolerance", {"color": GREY, "linestyle": "--", "linewidth": 1})
    sheet = Sheet(2.1, legend=[*legend, limit])
    axes = sheet.panel(0.65, 0.08, WIDTH - 0.85, 1.55)
    axes.set_yscale("log")
    axes.axhline(result.tolerance, **limit.pen)
    for entry in legend:
        errors = np.maximum(curves[entry.text], _LEAST_ERROR)
        axes.plot(rounds, errors, marker="o", markevery=[-1], markersize=4, **entry.pen)
    scale(axes, "x", whole=True)
    scale(axes, "y")
    sheet.write(WIDTH / 2 + 0.2, 1.98, "round")
    return sheet
