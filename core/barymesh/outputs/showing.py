"""A result's picture and report. matplotlib is imported here, and only when one is made."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from barymesh.outputs.source import AtHand, has_noise, scene_of
from barymesh.results.plots.scene import Scene
from barymesh.results.result import Result

if TYPE_CHECKING:
    from barymesh.results.plots.sheet import Sheet


def _drawn(result: Result, source: AtHand) -> tuple[Scene, Sheet]:
    from barymesh.results.plots.picture import keys_drawn, picture

    scene = scene_of(result, source, keys_drawn(result))
    return scene, picture(scene)


def figure(result: Result, source: AtHand) -> Sheet:
    """The picture, with fonts found for its names."""
    from barymesh.results.plots.lettering import find_fonts

    sheet = _drawn(result, source)[1]
    find_fonts(sheet)
    return sheet


def page_and_figure(result: Result, source: AtHand) -> tuple[str, Sheet]:
    """The report, and the picture in it."""
    from barymesh.results.report import report

    scene, sheet = _drawn(publishable(result), source)
    return report(scene, sheet), sheet


def notebook_html(result: Result, source: AtHand) -> str:
    """The head of the report."""
    from barymesh.results.report import fragment

    return fragment(*_drawn(publishable(result), source))


def publishable(result: Result) -> Result:
    """Under differential privacy, without the warnings: they come from the rows themselves."""
    return replace(result, warnings=()) if has_noise(result) else result
