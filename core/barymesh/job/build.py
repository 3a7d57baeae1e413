"""From the schema's descriptions to supports and measures. This is where files are read."""

import os
import unicodedata
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from barymesh.errors import BarymeshWarning, InputError
from barymesh.job import schema
from barymesh.model.measures import Gaussian, Histogram, Measure, Sampler, Samples, VonMises
from barymesh.model.supports import Circle, Grid, Points, Support


def locate(folder: Path, written: str) -> Path:
    """The file that a job means, also if the job was written on Windows or macOS."""
    spellings = (written, written.replace("\\", "/"))
    forms = [*spellings]
    for spelling in spellings:
        forms += [unicodedata.normalize("NFC", spelling), unicodedata.normalize("NFD", spelling)]
    # Unlike pathlib's, these functions do not raise on a name that the system cannot hold.
    paths = [folder / os.path.expanduser(form) for form in forms]  # noqa: PTH111
    return next((path for path in paths if os.path.exists(path)), paths[0])  # noqa: PTH110


def table_options(spec: schema.TableOptions) -> dict[str, Any]:
    return {"sheet": spec.sheet, "decimal": spec.decimal, "encoding": spec.encoding}


def build_support(shared: schema.SharedSpec, folder: Path) -> Support:
    match spec := shared.support:
        case schema.GridSpec():
            return Grid(*((a.start, a.stop, a.points) for a in spec.axes), cost=shared.cost)
        case schema.PixelsSpec():
            return Grid.image(spec.shape, spec.spacing, cost=shared.cost)
        case schema.CircleSpec():
            return Circle(spec.points, cost=shared.cost)
        case schema.PointsSpec():
            from barymesh.formats.tables.matrices import read_array

            points = matrix = None
            options = table_options(spec)
            if spec.path and spec.columns:
                path = locate(folder, spec.path)
                points = np.stack([read_array(path, column=c, **options) for c in spec.columns], 1)
            elif spec.path:
                points = read_array(locate(folder, spec.path), **options)
            if spec.cost_matrix:
                matrix = read_array(locate(folder, spec.cost_matrix), **options)
            return Points(points, cost_matrix=matrix, cost=shared.cost)


def build_measure(spec: schema.MeasureSpec, support: Support, folder: Path) -> Measure:
    measure: Measure
    match spec:
        case schema.GaussianSpec():
            measure = Gaussian(spec.mean, spec.std)
        case schema.VonMisesSpec():
            measure = VonMises(spec.mean, spec.kappa)
        case schema.DistributionSpec():
            measure = Sampler(_scipy_law(spec), pool=spec.pool)
        case _:
            return _from_file(spec, support, locate(folder, spec.path))
    measure._check(support)
    return measure


def _from_file(spec: schema.FileSpec, support: Support, path: Path) -> Measure:
    # Each reader is imported when needed, since every agent pays for imports as it starts.
    kind: type[Histogram | Samples] = Histogram
    hint = ""
    contents: tuple[Any, ...]
    match spec:
        case schema.ImageSpec():
            from barymesh.formats.images.intensities import read_image

            image = read_image(path, invert=spec.invert)
            _check_voxels(path, image.spacing, support)
            contents = (image.masses,)
        case schema.HistogramSpec():
            from barymesh.formats.tables.matrices import read_array

            contents = (read_array(path, column=spec.column, **table_options(spec)),)
            if contents[0].ndim == 2 and len(contents[0]) == support.size:
                hint = " Name the column of masses with `column`."
        case schema.SamplesSpec():
            from barymesh.formats.tables.reading import read_samples

            kind = Samples
            contents = read_samples(
                path, columns=spec.columns, weight_column=spec.weight_column, **table_options(spec)
            )
    try:
        measure = kind(*contents)
        measure._check(support)
    except InputError as error:
        raise InputError(f"{path.name}: {error}{hint}") from None
    return measure


def _check_voxels(path: Path, spacing: tuple[float, ...] | None, support: Support) -> None:
    if spacing is None or not isinstance(support, Grid) or len(spacing) != support.dimension:
        return
    steps = [axis.step or size for axis, size in zip(support.axes, spacing, strict=True)]
    if not np.allclose(spacing, steps, rtol=1e-3):
        sizes = ", ".join(f"{size:g}" for size in spacing)
        warnings.warn(
            f"{path.name} has voxels of [{sizes}] mm, but the support's spacing is used. "
            f"Set `spacing: [{sizes}]` in the support to measure in millimetres.",
            BarymeshWarning,
            stacklevel=2,
        )


def _scipy_law(spec: schema.DistributionSpec) -> Any:
    try:
        from scipy import stats
    except ImportError:
        raise InputError("a distribution needs SciPy. Run `pip install scipy`.") from None
    family = getattr(stats, spec.name, None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise InputError(f"scipy.stats has no law {spec.name!r} in one variable. Check its name.")
    try:
        law = family(**spec.parameters or {})
        law.rvs(random_state=0)
    except (TypeError, ValueError):
        shapes = ", ".join(filter(None, [family.shapes, "loc and, if continuous, scale"]))
        raise InputError(f"the parameters do not suit {spec.name}. It takes {shapes}.") from None
    return law
