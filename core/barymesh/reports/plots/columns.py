"""Columns that were each treated alone: a panel for each, and nothing of how they go together."""

from dataclasses import replace

import numpy as np

from barymesh.model.labels import Key
from barymesh.model.supports import Atoms
from barymesh.reports.plots.curves import distributions_at, draw_curves
from barymesh.reports.plots.densities import ruler
from barymesh.reports.plots.scene import MOST_COLUMNS, MOST_PANELS, Distribution, Scene
from barymesh.reports.plots.sheet import Sheet, multiples, scale

_BINS = 200


def keys_with_room(keys: tuple[Key, ...], columns: int) -> list[Key]:
    """The first keys, as many as leave a panel for each column that is drawn."""
    return list(keys[: MOST_PANELS // min(columns, MOST_COLUMNS)]) or [()]


def each_alone(scene: Scene, keys: list[Key]) -> Sheet:
    """The densities of the first columns, for each key."""
    count = min(len(scene.names), MOST_COLUMNS)
    shown = [(key, column) for key in keys for column in range(count)]
    titles = [(*key, scene.names[column]) for key, column in shown]
    sheet, panels = multiples(scene, titles, "value", "density", indent=0.14)
    for (key, column), axes in zip(shown, panels, strict=True):
        if np.isnan(scene.answer(key).points[0, column]):  # type: ignore[index]
            axes.set_visible(False)
            continue
        alone = _one_column(scene, key, column)
        along = ruler(alone.result.support, distributions_at(alone, ()), 0, _BINS)
        draw_curves(axes, alone, (), along, thin=len(shown) > 1)
        scale(axes, "x")
    sheet.caption = "The barycenter of each column alone."
    if count < len(scene.names):
        sheet.caption += f" These are the first {count} of {len(scene.names):,} columns."
    return sheet


def _one_column(scene: Scene, key: Key, column: int) -> Scene:
    """As if the run had had only this key and column, and no missing cell."""

    def part(distribution: Distribution | None) -> dict[Key, Distribution]:
        if distribution is None or distribution.points is None:
            return {}
        held = ~np.isnan(distribution.points[:, column])
        masses = distribution.masses[held]
        points = distribution.points[held][:, [column]]
        return {(): Distribution(masses / masses.sum(), points)} if held.any() else {}

    masses, points, _ = part(scene.answer(key))[()]
    assert points is not None
    atoms = Atoms(points, np.array([0, len(points)]), np.ones(1, np.intp), asked="")
    sites = [replace(s, distributions=part(s.distributions.get(key))) for s in scene.sites]
    result = replace(scene.result, support=atoms, barycenter=masses)
    return replace(scene, result=result, names=[scene.names[column]], sites=sites)
