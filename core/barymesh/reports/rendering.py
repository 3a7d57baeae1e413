"""A result's picture and report. matplotlib is imported here, and only when one is made."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from barymesh.reports.inputs import RunInputs, has_noise, scene_of
from barymesh.reports.plots.scene import Scene
from barymesh.results.result import RunResult

if TYPE_CHECKING:
    from barymesh.reports.plots.sheet import Sheet


def _drawn(result: RunResult, source: RunInputs) -> tuple[Scene, Sheet]:
    from barymesh.reports.plots.picture import keys_drawn, picture

    scene = scene_of(result, source, keys_drawn(result))
    return scene, picture(scene)


def figure(result: RunResult, source: RunInputs) -> Sheet:
    """The picture, with fonts found for its names."""
    from barymesh.reports.plots.lettering import find_fonts

    sheet = _drawn(result, source)[1]
    find_fonts(sheet)
    return sheet


def page_and_figure(result: RunResult, source: RunInputs) -> tuple[str, Sheet]:
    """The report, and the picture in it."""
    from barymesh.reports.page import report

    scene, sheet = _drawn(publishable(result), source)
    return report(scene, sheet), sheet


def notebook_html(result: RunResult, source: RunInputs) -> str:
    """The head of the report."""
    from barymesh.reports.page import fragment

    return fragment(*_drawn(publishable(result), source))


def publishable(result: RunResult) -> RunResult:
    """Under differential privacy, without the warnings: they come from the rows themselves."""
    return replace(result, warnings=()) if has_noise(result) else result
