"""The one picture that suits a result."""

from barymesh.model.labels import Key
from barymesh.reports.plots import columns, corner, curves, fans, images
from barymesh.reports.plots.horizons import Series, in_time
from barymesh.reports.plots.scene import MOST_PANELS, Scene
from barymesh.reports.plots.sheet import Sheet
from barymesh.results.result import RunResult

_MOST_FANS = 8
_MOST_TIMES = 60


def _fans_of(result: RunResult) -> tuple[int, list[Series]] | None:
    found = in_time(result.by, result.keys) if result.support.levels is not None else None
    if found is None:
        return None
    part, series = found
    return part, [Series(t, k[:_MOST_TIMES], x[:_MOST_TIMES]) for t, k, x in series[:_MOST_FANS]]


def keys_drawn(result: RunResult) -> list[Key]:
    """Those that there is room for. A result without keys has one, which is empty."""
    if found := _fans_of(result):
        return [key for each in found[1] for key in each.keys]
    if not result.support.joint:
        return columns.keys_with_room(result.keys, result.support.dimension)
    return list(result.keys[:MOST_PANELS]) or [()]


def picture(scene: Scene) -> Sheet:
    """The barycenter, with the scene's sites and their mixture."""
    result = scene.result
    keys = keys_drawn(result)
    sheet = _of_atoms(scene, keys) if scene.has_atoms else _of_masses(scene)
    if len(keys) < len(result.keys):
        sheet.caption += f" These are the first {len(keys)} of {len(result.keys):,} keys."
    if covariates := result.support.covariates:
        sheet.caption += f" The barycenter is that of rows with the mean {', '.join(covariates)}."
    if scene.has_mixture:
        sheet.caption += " The plain mixture is the inputs' ordinary, weighted mean."
    return sheet


def _of_atoms(scene: Scene, keys: list[Key]) -> Sheet:
    support = scene.result.support
    if found := _fans_of(scene.result):
        return fans.fans(scene, *found)
    if support.levels is not None:
        return fans.intervals(scene, keys)
    if not support.joint:
        return columns.each_alone(scene, keys)
    if support.dimension == 1:
        return curves.line(scene, keys)
    if support.keys:
        return corner.pairs(scene, keys)
    return corner.corner(scene, range(support.dimension))


def _of_masses(scene: Scene) -> Sheet:
    support = scene.result.support
    if support.is_circular:
        return curves.ring(scene)
    if support.point_spacing is None:
        is_line = support.dimension == 1
        return curves.stems(scene) if is_line else corner.corner(scene, range(support.dimension))
    long = [k for k, count in enumerate(support.shape) if count > 1] or [0]
    if len(long) == 1:
        return curves.line(scene, [()], long[0])
    if not scene.is_image:
        return corner.corner(scene, long)
    return images.image(scene, long) if len(long) == 2 else images.volume(scene)
