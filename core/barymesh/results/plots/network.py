"""The graph, and the way to agreement."""

import math

import numpy as np

from barymesh.results.plots.canvas import BLUE, INK, ORANGE, Box, Vector
from barymesh.results.plots.frame import Frame, ticks
from barymesh.results.result import Result

MOST_EDGES = 3000
_MOST_NAMES = 40
_LEAST_ERROR = 1e-16


def graph(result: Result) -> str:
    """Agents on a ring, in the job's order. Of very many edges, an even selection is drawn."""
    names = list(dict.fromkeys([*result.agents, *(end for edge in result.edges for end in edge)]))
    canvas, centre = Vector(760, 420), np.array([380, 210])
    angles = math.tau * np.arange(len(names)) / len(names)
    outward = np.stack([np.sin(angles), -np.cos(angles)], axis=1)
    places, rows = centre + 175 * outward, {name: k for k, name in enumerate(names)}
    drawn = result.edges[:: math.ceil(len(result.edges) / MOST_EDGES) or 1]
    for a, b in drawn:
        canvas.line(places[[rows[a], rows[b]]], "#8793a1", 1.2 if len(drawn) < 200 else 0.3)
    canvas.dots(places, np.full(len(names), min(6, max(1.5, 400 / len(names)))), BLUE, names)
    if len(names) <= _MOST_NAMES:
        for name, (x, y), side in zip(names, centre + 192 * outward, outward[:, 0], strict=True):
            canvas.text(
                x, y, name, "middle" if abs(side) < 0.05 else "start" if side > 0 else "end"
            )
    return canvas.svg("The graph of agents")


def has_residual(result: Result) -> bool:
    """Whether the stop rule watches more than agreement."""
    is_left = any(check.residual > result.tolerance for check in result.history)
    return bool(result.debias) or is_left


def convergence(result: Result) -> str:
    rounds = [check.round for check in result.history]
    curves = {BLUE: [check.disagreement for check in result.history]}
    if result.support._atoms:
        curves = {BLUE: [check.error for check in result.history]}
    elif has_residual(result):
        curves[ORANGE] = [check.residual for check in result.history]
    logs = {colour: np.log10(np.maximum(curve, _LEAST_ERROR)) for colour, curve in curves.items()}
    target = math.log10(result.tolerance)
    every = np.concatenate([*logs.values(), [target]])
    span = (math.floor(every.min() - 0.1), math.ceil(every.max() + 0.1))
    canvas = Vector(760, 330)
    frame = Frame(canvas, Box(80, 34, 650, 244), (0, 1.02 * rounds[-1]), span)
    powers = {power: f"{10.0**power:g}" for power in ticks(span, 7, whole=True)}
    unit = "change" if result.support._atoms else "L1"
    frame.label("round", unit, whole=(True, True), up_ticks=powers)
    level = frame.places(frame.across, target)
    canvas.line(level, INK, 0.6)
    canvas.text(level[0, 0] + 6, level[0, 1] - 10, "tolerance", "start")
    for colour, curve in logs.items():
        places = frame.places(rounds, curve)
        canvas.line(places, colour, 2)
        canvas.dots(places[-1:], np.array([3.5]), colour)
    return canvas.svg("Disagreement by round")
