"""Masses on each kind of support."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from barymesh.arrays import Array
from barymesh.model.supports import Atoms, Axis, Circle, Grid, Points, Support
from barymesh.results.plots.canvas import BLUE, FAINT, ORANGE, PALE, Box, Canvas
from barymesh.results.plots.frame import Frame, Range, padded

WIDTH, HEIGHT = 760, 480
_PLOT = Box(80, 64, 650, 364)
_MOST_KEYS = 24


@dataclass(frozen=True)
class View:
    """How to show a support."""

    support: Support
    names: Sequence[str]
    """One for each coordinate."""
    is_image: bool
    """Whether the first axis runs downwards, and not to the right."""

    def draw(self, canvas: Canvas, masses: Array, others: Sequence[Array], title: str) -> None:
        """The full picture. Where there are curves, `others` are drawn as thin ones."""
        note = _Drawing(self, canvas, _PLOT, labelled=True).any(masses, others)
        canvas.text(WIDTH / 2, 16, f"{title}. {note}")

    def sketch(self, canvas: Canvas, box: Box, masses: Array) -> None:
        """A small picture without text."""
        _Drawing(self, canvas, box, labelled=False).any(masses, [])


@dataclass(frozen=True)
class _Drawing:
    """Each method returns the words that explain what it drew."""

    view: View
    canvas: Canvas
    box: Box
    labelled: bool

    def any(self, masses: Array, others: Sequence[Array]) -> str:
        """By the kind of support."""
        draw: dict[str, Callable[[Any, Array, Sequence[Array]], str]] = {
            "grid": self._on_grid,
            "circle": self._on_circle,
            "points": self._on_points,
            "free": self._on_atoms,
        }
        return draw[self.view.support._kind](self.view.support, masses, others)

    def _on_grid(self, grid: Grid, masses: Array, others: Sequence[Array]) -> str:
        long = [k for k, axis in enumerate(grid.axes) if axis.points > 1] or [0]
        if len(long) > 1:
            return self._planes(grid, long, masses)
        curves = [curve.ravel() for curve in (masses, *others)]
        return self._curves(grid.axes[long[0]], self.view.names[long[0]], curves) + _key(others)

    def _on_circle(self, _: Circle, masses: Array, others: Sequence[Array]) -> str:
        return self._ring([masses, *others]) + _key(others)

    def _on_points(self, points: Points, masses: Array, _: Sequence[Array]) -> str:
        return self._stems(points, masses) if points.dimension == 1 else self._scatter(masses)

    def _on_atoms(self, atoms: Atoms, masses: Array, _: Sequence[Array]) -> str:
        if atoms.keys:
            return self._intervals(atoms, masses)
        if atoms.dimension > 1:
            return self._scatter(masses)
        levels = np.linspace(0, 1, 401)[1:-1] if atoms.levels is None else atoms.levels
        values = atoms._quantiles(masses, levels)[:, 0]
        frame = Frame(self.canvas, self.box, padded(values, 0.04), (0, 1))
        self._lines([frame.places(np.r_[values[0], values], np.r_[levels[0], levels])])
        self._label(frame, self.view.names[0], "share below")
        return "Blue: its distribution function."

    def _intervals(self, atoms: Atoms, masses: Array) -> str:
        count = min(len(atoms.keys), _MOST_KEYS)
        levels = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
        ends = np.array(
            [atoms._of(k)._quantiles(masses[atoms._slice(k)], levels)[:, 0] for k in range(count)]
        )
        frame = Frame(self.canvas, self.box, padded(ends, 0.04), (count - 0.5, -0.5))
        for k, own in enumerate(ends):
            self.canvas.line(frame.places(own[[0, 4]], k), BLUE, 1)
            self.canvas.line(frame.places(own[[1, 3]], k), BLUE, 4)
        self.canvas.dots(frame.places(ends[:, 2], np.arange(count)), np.full(count, 3.5), ORANGE)
        if self.labelled:
            ticks = {float(k): _brief(atoms.keys[k], 11) for k in range(count)}
            frame.label(self.view.names[0], _brief(atoms.by, 60), up_ticks=ticks)
        which = "each key" if count == len(atoms.keys) else f"the first {count} keys"
        return f"The median, and 50% and 95% intervals, of {which}."

    def _curves(self, axis: Axis, name: str, curves: list[Array]) -> str:
        most = int(self.box.width)
        x = _pooled(axis.values, most)
        heights = [_pooled(curve, most) / (axis.step or 1) for curve in curves]
        top = 1.05 * max(float(height.max()) for height in heights)
        frame = Frame(self.canvas, self.box, padded(x, 0), (0, top))
        self.canvas.area(frame.places(np.r_[x[0], x, x[-1]], np.r_[0, heights[0], 0]), PALE)
        self._lines([frame.places(x, height) for height in heights])
        self._label(frame, name, "density")
        return "Blue: its density."

    def _ring(self, curves: list[Array]) -> str:
        box, most = self.box, int(2 * self.box.height)
        centre = np.array([box.left + box.width / 2, box.top + box.height / 2])
        radius = min(box.width, box.height) / 2

        def around(angles: Array, shares: Array | float) -> Array:
            places = np.stack([np.cos(angles) * shares, -np.sin(angles) * shares], axis=1)
            return centre + radius * np.vstack([places, places[:1]])

        angles = _pooled(self.view.support.points[:, 0], most)
        heights = [_pooled(curve, most) for curve in curves]
        top = max(float(height.max()) for height in heights)
        outlines = [around(angles, 0.5 + 0.5 * height / top) for height in heights]
        base = around(np.linspace(0, math.tau, 96), 0.5)
        self.canvas.area(outlines[0], PALE)
        self.canvas.area(base, "white")
        self.canvas.line(base, FAINT)
        self._lines(outlines)
        if self.labelled:
            marks = around(np.arange(4) * math.pi / 2, 0.38).tolist()
            for (x, y), text in zip(marks, ("0", "pi/2", "pi", "3pi/2"), strict=False):
                self.canvas.text(x, y, text)
        return "Blue: mass by angle."

    def _lines(self, outlines: list[Array]) -> None:
        for outline in outlines[1:]:
            self.canvas.line(outline, ORANGE)
        self.canvas.line(outlines[0], BLUE, 2.5 if self.labelled else 1)

    def _planes(self, grid: Grid, long: list[int], masses: Array) -> str:
        pairs = list(itertools.combinations(long, 2))
        gap = 62 if self.labelled else 2
        width = (self.box.width - gap * (len(pairs) - 1)) / len(pairs)
        for k, (a, b) in enumerate(pairs):
            box = self.box._replace(left=self.box.left + k * (width + gap), width=width)
            plane = masses.sum(axis=tuple(set(range(grid.dimension)) - {a, b}))
            if self.view.is_image:
                across, up = b, a
                x, y = _cells(grid.axes[b]), _cells(grid.axes[a])[::-1]
                box = _fitted(box, x, y)
            else:
                across, up, plane = a, b, plane.T[::-1]
                x, y = _cells(grid.axes[a]), _cells(grid.axes[b])
                box = box if len(pairs) == 1 else _fitted(box, (0, 1), (0, 1))
            plane = _pooled(_pooled(plane, int(box.height) + 1).T, int(box.width) + 1).T
            self.canvas.shades(plane, box)
            names = self.view.names
            self._label(Frame(self.canvas, box, x, y), names[across], names[up])
        return "Darker is more mass" + (
            "." if len(pairs) == 1 else ", summed along the third axis."
        )

    def _stems(self, support: Points, masses: Array) -> str:
        x, most = support.points[:, 0], int(self.box.width / 2)
        span, note = padded(x, 0.04), "The mass at each point."
        if len(x) > most:
            masses, edges = np.histogram(x, most, span, weights=masses)
            x, note = (edges[1:] + edges[:-1]) / 2, f"The mass in each of {most} bins."
        frame = Frame(self.canvas, self.box, span, (0, 1.05 * float(masses.max())))
        width = min(max(self.box.width / len(x) / 3, 1), 14) if support.size <= most else 2
        for place, mass in zip(x.tolist(), masses.tolist(), strict=True):
            self.canvas.line(frame.places(place, [0, mass]), BLUE, width)
        self._label(frame, self.view.names[0], "mass", whole=not support.has_coordinates)
        return note

    def _scatter(self, masses: Array) -> str:
        x, y = self.view.support.points[:, :2].T
        frame = Frame(self.canvas, self.box, padded(x, 0.06), padded(y, 0.06))
        if len(x) > self.box.width * self.box.height / 100:
            bins = (int(self.box.width / 6), int(self.box.height / 6))
            plane = np.histogram2d(x, y, bins, (frame.across, frame.up), weights=masses)[0]
            self.canvas.shades(plane.T[::-1], self.box)
            note = "Darker is more mass"
        else:
            largest = self.box.height * min(0.04, 0.45 / math.sqrt(len(x)))
            if self.labelled:
                self.canvas.dots(frame.places(x, y), np.full(len(x), 1.5), FAINT)
            self.canvas.dots(frame.places(x, y), largest * np.sqrt(masses / masses.max()), BLUE)
            note = "A dot's area is its mass"
        self._label(frame, *self.view.names[:2])
        dimension = self.view.support.dimension
        return note + ("." if dimension == 2 else f", in the first 2 of {dimension} coordinates.")

    def _label(self, frame: Frame, across: str, up: str, *, whole: bool = False) -> None:
        if self.labelled:
            frame.label(across, up, whole=(whole, False))
        else:
            frame.outline()


def _brief(parts: Sequence[str], length: int) -> str:
    """The end of a key tells it from its neighbours. Pillow's own font has little beyond ASCII."""
    text = "".join(c if c.isascii() and c.isprintable() else "?" for c in " ".join(parts))
    return text if len(text) <= length else ".." + text[2 - length :]


def _key(others: Sequence[Array]) -> str:
    return " Orange: agents' estimates, where they differ." if others else ""


def _pooled(values: Array, most: int) -> Array:
    """At most `most` rows, each the mean of neighbouring ones."""
    if len(values) <= most:
        return values
    edges = np.linspace(0, len(values), most + 1).astype(np.intp)
    means: Array = (np.add.reduceat(values, edges[:-1]).T / np.diff(edges)).T
    return means


def _cells(axis: Axis) -> Range:
    return axis.start - axis.step / 2, axis.stop + axis.step / 2


def _fitted(box: Box, x: Range, y: Range) -> Box:
    """The largest box in the middle of `box` whose two scales are equal, if it can be seen."""
    wide, high = abs(x[1] - x[0]), abs(y[1] - y[0])
    scale = min(box.width / wide, box.height / high)
    width, height = max(scale * wide, box.width / 10), max(scale * high, box.height / 10)
    return Box(
        box.left + (box.width - width) / 2, box.top + (box.height - height) / 2, width, height
    )
