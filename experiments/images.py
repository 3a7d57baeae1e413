"""Local barycenters of images, as a strip over the rounds and as an animation."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from barymesh.arrays import Array, nest, unnest
from barymesh.model.problem import Problem
from barymesh.model.settings import Batch
from experiments import drawing, problems
from experiments.tracing import Numbers, position, spread, trace

_FRAMES = 24
_SIDE = 336
"""Pixels along one method's block of agents in an animation."""


def measure_digits(quick: bool) -> Numbers:
    problem = problems.digits(9 if quick else 500)
    at = (1, 10) if quick else (1, 100, 300, 600, 1000)
    # At this size, exact gradients cost less than batches of 100.
    return _measure(problem, problems.centralised(problem), at, shown=9, batch="exact")


def measure_mri(quick: bool) -> Numbers:
    at = (1, 3) if quick else (1, 100, 1000, 6000, 10_000)
    return _measure(*problems.case("mri-4"), at, shown=4, batch=100)


def draw_digits(numbers: Numbers, out: Path) -> str:
    return _draw(numbers, out / "digits")


def draw_mri(numbers: Numbers, out: Path) -> str:
    return _draw(numbers, out / "mri")


def _measure(
    problem: Problem, answer: Array, at: Sequence[int], shown: int, batch: Batch
) -> Numbers:
    numbers: Numbers = {"at": np.array(at), "answer": answer}
    recorded = {*at, *_default_strip(len(at)), *spread(at[-1], _FRAMES)}
    for method, run in problems.both_methods(problem, at[-1], tolerance=1e-3, batch=batch).items():
        numbers |= nest(method, trace(run, answer, recorded, shown=shown))
    return numbers


def _default_strip(columns: int) -> list[int]:
    """The default method has stopped before the paper's second picture, so it gets its own."""
    return [*(1, 3, 10, 30)[: columns - 1], 10_000]


def _draw(numbers: Numbers, stem: Path) -> str:
    at, answer = numbers["at"].tolist(), numbers["answer"]
    figure, axes = drawing.panels(2, len(at) + 1, (2.1, 2.4))
    strips = (at, _default_strip(len(at)))
    rows = []
    for (method, label), wanted, strip in zip(drawing.METHODS.items(), strips, axes, strict=True):
        run = unnest(method, numbers)
        for number, axis in zip(wanted, strip, strict=False):
            k = position(run, number)
            axis.imshow(_block(run["estimates"][k], answer), cmap="gray", vmin=0, vmax=255)
            axis.set_title(f"N = {run['round'][k]:,.0f}, error {run['error'][k]:.2g}", fontsize=10)
        strip[-1].imshow(_block(answer[None], answer), cmap="gray", vmin=0, vmax=255)
        strip[-1].set_title("centralised solver", fontsize=10)
        strip[0].set_ylabel(label)
        rows.append([label, f"{run['round'][-1]:,.0f}", f"{run['error'][-1]:.2g}"])
    for axis in axes.flat:
        axis.set(xticks=[], yticks=[])
    drawing.save(figure, stem.with_suffix(".png"))
    _animate(numbers, stem.with_suffix(".gif"))
    return drawing.table(["method", "rounds", drawing.ERROR], rows)


def _block(estimates: NDArray[np.floating], answer: Array) -> NDArray[np.uint8]:
    """A square of agents' images. All share one grey scale, which the barycenter sets."""
    side, (height, width) = math.isqrt(len(estimates)), answer.shape
    tiles = estimates.reshape(side, side, height, width).swapaxes(1, 2)
    greys = np.minimum(tiles.reshape(side * height, side * width) / (1.2 * answer.max()), 1)
    return np.asarray(255 * greys, dtype=np.uint8)


def _animate(numbers: Numbers, path: Path) -> None:
    frames = []
    for number in sorted(spread(numbers["at"][-1], _FRAMES)):
        frame = Image.new("L", (2 * _SIDE, _SIDE + 24))
        for column, (method, label) in enumerate(drawing.METHODS.items()):
            run = unnest(method, numbers)
            k = position(run, number)
            block = Image.fromarray(_block(run["estimates"][k], numbers["answer"]))
            frame.paste(block.resize((_SIDE, _SIDE), Image.Resampling.BOX), (column * _SIDE, 24))
            title = f"{label}, {drawing.round_title(number, run['round'][k])}"
            ImageDraw.Draw(frame).text((column * _SIDE + 8, 4), title, fill=255, font_size=14)
        # 32 greys look the same as 256, at half the size.
        frames.append(frame.point([grey & ~7 for grey in range(256)]))
    pauses = [300] * (len(frames) - 1) + [2000]
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=pauses, loop=0)
